// Ways to end a handshake from callbacks whose result OpenSSL does not look at.
#pragma once

#include <openssl/ssl.h>

#include <string>

#include "connection/connection.h"

namespace tlscraft {

// Fails every later write, and leaves OpenSSL no version, suite or signature to go on with.
void CutOff(SSL* ssl);

// Cuts off, and gives the socket an error with the code ERR_TLSCRAFT_<code>.
void Abort(Connection& connection, const char* code, const std::string& message);

// From the message callback of a received ClientHello: sends `alert`, if that needs no encryption,
// and cuts off. True if the alert was sent.
bool RefuseHello(SSL* ssl, unsigned char alert);

}  // namespace tlscraft
