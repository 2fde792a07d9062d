// A private key that is only a public key and a number. When libssl signs with it, the request
// goes to the connection's HandshakeSigner. It lives in a provider of our own, in a private
// library context, so the process's algorithms stay as they are.
#pragma once

#include <string>
#include <vector>

#include "openssl/pointers.h"

namespace tlscraft {

struct CallbackKey {
  KeyPointer public_key;
  uintptr_t instance_id = 0;
  // JavaScript's number for the key.
  double id = 0;
  bool asynchronous = false;
  // The digests that the key can sign with. Empty for all.
  std::vector<std::string> digests;
  bool lacks_pss = false;
};

// Null on failure.
KeyPointer WrapCallbackKey(CallbackKey key);

// The CallbackKey inside `key`, or null for any other key.
const CallbackKey* UnwrapCallbackKey(const EVP_PKEY* key);

}  // namespace tlscraft
