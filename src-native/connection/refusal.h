#pragma once

#include <openssl/ssl.h>

namespace tlscraft {

// Fails every later write, so that nothing more reaches the peer. For the message callback, which
// cannot fail a handshake by itself.
void CutOff(SSL* ssl);

// From the message callback of a received ClientHello: sends `alert`, if that needs no encryption,
// and makes OpenSSL give up before it selects a certificate. True if the alert was sent.
bool RefuseHello(SSL* ssl, unsigned char alert);

}  // namespace tlscraft
