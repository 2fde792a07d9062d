#pragma once

#include <napi.h>
#include <openssl/ssl.h>

namespace tlscraft {

// The SSL_CTX behind Node's native SecureContext. Throws for any other value, and for a context
// that was closed. The pointer is good until JavaScript runs again.
SSL_CTX* SslContextOf(Napi::Value native_context);

}  // namespace tlscraft
