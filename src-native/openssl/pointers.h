// Move-only owners of OpenSSL objects.
#pragma once

#include <openssl/ssl.h>

#include <memory>

namespace tlscraft {

template <auto free_function>
struct FreeWith {
  template <typename T>
  void operator()(T* object) const {
    free_function(object);
  }
};

template <typename T, auto free_function>
using Owned = std::unique_ptr<T, FreeWith<free_function>>;

using BioPointer = Owned<BIO, BIO_free_all>;
using KeyPointer = Owned<EVP_PKEY, EVP_PKEY_free>;
using SslPointer = Owned<SSL, SSL_free>;
using X509Pointer = Owned<X509, X509_free>;

}  // namespace tlscraft
