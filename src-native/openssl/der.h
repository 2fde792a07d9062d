// Conversions between OpenSSL objects and their DER encoding.
#pragma once

#include "openssl/errors.h"
#include "openssl/pointers.h"
#include "runtime/values.h"

namespace tlscraft {

// Encodes `object` with one of OpenSSL's i2d functions. Empty on failure.
template <typename T, typename Encoder>
Bytes ToDer(T* object, Encoder encode) {
  int size = encode(object, nullptr);
  if (size <= 0) return {};
  Bytes der(size);
  unsigned char* cursor = der.data();
  if (encode(object, &cursor) != size) return {};
  return der;
}

// Decodes with one of OpenSSL's d2i functions. Null unless all of `der` is one object.
template <typename Pointer, typename Decoder>
Pointer FromDer(ByteView der, Decoder decode) {
  const unsigned char* cursor = der.data;
  Pointer object(der.size == 0 ? nullptr : decode(nullptr, &cursor, static_cast<long>(der.size)));
  if (cursor != der.data + der.size) object.reset();
  return object;
}

inline X509Pointer CertificateOf(Napi::Value der) {
  auto certificate = FromDer<X509Pointer>(ViewOf(der), d2i_X509);
  if (!certificate) Throw(der.Env(), "INVALID_ARG_VALUE", "Not a certificate");
  return certificate;
}

inline CertificateStack CertificatesOf(Napi::Value ders) {
  CertificateStack stack(sk_X509_new_null());
  for (Napi::Value der : ElementsOf(ders)) {
    X509Pointer certificate = CertificateOf(der);
    Check(ders.Env(), X509_add_cert(stack.get(), certificate.get(), X509_ADD_FLAG_UP_REF),
          "X509_add_cert");
  }
  return stack;
}

}  // namespace tlscraft
