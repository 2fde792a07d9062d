#pragma once

#include <openssl/ssl.h>

#include "runtime/values.h"

namespace tlscraft {

// Gives `rewritten`, which ends with the same pre_shared_key as `original`, its own binder
// (RFC 8446, 4.2.11.2). `earlier` is the transcript before the hello. False unless the same steps
// reproduce OpenSSL's binder for `original`, which shows that the key is the session's.
bool RenewBinder(const SSL* ssl, const Bytes& earlier, ByteView original, Bytes& rewritten);

}  // namespace tlscraft
