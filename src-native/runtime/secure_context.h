#pragma once

#include <napi.h>
#include <openssl/ssl.h>

namespace tlscraft {

// The SSL_CTX behind Node's native SecureContext. Throws for any other value, and for a context
// that was closed. The pointer is good until JavaScript runs again.
SSL_CTX* SslContextOf(Napi::Value native_context);
// The same, but null for a context that was closed.
SSL_CTX* SslContextUnlessClosed(Napi::Value native_context);

// A number to compare contexts by, which is cheaper than SslContextOf. It is never cast back.
inline uint32_t IdentityOf(const SSL_CTX* context) {
  return static_cast<uint32_t>(reinterpret_cast<uintptr_t>(context) >> 4) & 0x3fffffff;
}

}  // namespace tlscraft
