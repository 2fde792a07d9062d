#pragma once

#include <openssl/crypto.h>

#include "openssl/bytes.h"
#include "pkcs11/module.h"

namespace tlscraft::pkcs11 {

// A PIN, and whom it is for. It is wiped when it is dropped.
struct Credential {
  ~Credential() {
    if (pin) OPENSSL_cleanse(pin->data(), pin->size());
  }

  // The same for one token, whichever module or slot leads to it.
  std::string token;
  // None for a PIN pad.
  std::optional<Bytes> pin;
};

bool IsLoggedIn(const Module::Access& functions, ck::Ulong session);

// C_Login. A PIN that the token has refused is never sent to it again, by any thread: that throws
// a Failure with the step "refusedPin".
void Login(const Module::Access& functions, ck::Ulong session, ck::Ulong user,
           Credential& credential, Deadline deadline);

}  // namespace tlscraft::pkcs11
