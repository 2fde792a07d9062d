#pragma once

#include <openssl/pkcs12.h>

#include "openssl/pointers.h"

namespace tlscraft {

inline void FreeBags(STACK_OF(PKCS12_SAFEBAG) * bags) {
  sk_PKCS12_SAFEBAG_pop_free(bags, PKCS12_SAFEBAG_free);
}
inline void FreeSafes(STACK_OF(PKCS7) * safes) { sk_PKCS7_pop_free(safes, PKCS7_free); }
using Bags = Owned<STACK_OF(PKCS12_SAFEBAG), FreeBags>;
using Safes = Owned<STACK_OF(PKCS7), FreeSafes>;

}  // namespace tlscraft
