// Conversions between OpenSSL objects and their DER encoding.
#pragma once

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

}  // namespace tlscraft
