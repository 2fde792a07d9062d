// Move-only owners of OpenSSL objects.
#pragma once

#include <openssl/provider.h>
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
using ContextPointer = Owned<SSL_CTX, SSL_CTX_free>;
using CrlPointer = Owned<X509_CRL, X509_CRL_free>;
using DigestContextPointer = Owned<EVP_MD_CTX, EVP_MD_CTX_free>;
using KeyContextPointer = Owned<EVP_PKEY_CTX, EVP_PKEY_CTX_free>;
using KeyPointer = Owned<EVP_PKEY, EVP_PKEY_free>;
using LibraryContextPointer = Owned<OSSL_LIB_CTX, OSSL_LIB_CTX_free>;
using ProviderPointer = Owned<OSSL_PROVIDER, OSSL_PROVIDER_unload>;
using SslPointer = Owned<SSL, SSL_free>;
using StoreContextPointer = Owned<X509_STORE_CTX, X509_STORE_CTX_free>;
using X509Pointer = Owned<X509, X509_free>;

inline void FreeOpenSslMemory(void* memory) { OPENSSL_free(memory); }
template <typename T>
using OpenSslMemory = Owned<T, FreeOpenSslMemory>;

struct FreeCertificates {
  void operator()(STACK_OF(X509) * stack) const { sk_X509_pop_free(stack, X509_free); }
};
using CertificateStack = std::unique_ptr<STACK_OF(X509), FreeCertificates>;

inline SslPointer Share(SSL* ssl) {
  SSL_up_ref(ssl);
  return SslPointer(ssl);
}

}  // namespace tlscraft
