#pragma once

#include <vector>

#include "openssl/pointers.h"

namespace tlscraft {

// SSL_get1_supported_ciphers: the suites that the versions and the security level leave usable.
inline std::vector<const SSL_CIPHER*> UsableCiphers(SSL_CTX* context) {
  SslPointer probe(SSL_new(context));
  auto free_list = [](STACK_OF(SSL_CIPHER) * list) { sk_SSL_CIPHER_free(list); };
  std::unique_ptr<STACK_OF(SSL_CIPHER), decltype(free_list)> list(
      probe ? SSL_get1_supported_ciphers(probe.get()) : nullptr, free_list);
  std::vector<const SSL_CIPHER*> ciphers;
  for (int i = 0; i < sk_SSL_CIPHER_num(list.get()); i++) {
    ciphers.push_back(sk_SSL_CIPHER_value(list.get(), i));
  }
  return ciphers;
}

}  // namespace tlscraft
