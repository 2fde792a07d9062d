// Questions about a handshake that libssl has no direct call for.
#pragma once

#include <openssl/ssl.h>

#include <string_view>

#include "openssl/key_schedule.h"

namespace tlscraft {

// For an info callback: whether OpenSSL has just finished the step with this SSL_state_string. By
// name, because the numbers of its states changed in 3.2.
inline bool IsAfterStep(const SSL* ssl, int where, std::string_view step) {
  return where & SSL_CB_LOOP && SSL_state_string(ssl) == step;
}

inline bool HasVerifiedFinished(const SSL* ssl, int where) {
  return IsAfterStep(ssl, where, "TRFIN");
}

inline bool HasMadeFinished(const SSL* ssl) {
  unsigned char first = 0;
  return SSL_get_finished(ssl, &first, 1) > 0;
}

inline bool HasReadFinished(const SSL* ssl) {
  unsigned char first = 0;
  return SSL_get_peer_finished(ssl, &first, 1) > 0;
}

inline KeySchedule ScheduleFor(const SSL_CIPHER* suite) {
  return KeySchedule(suite ? SSL_CIPHER_get_handshake_digest(suite) : nullptr);
}

// Null for the one suite with a shorter tag, TLS_AES_128_CCM_8_SHA256.
inline const EVP_CIPHER* AeadOf(const SSL_CIPHER* suite) {
  if (!suite || SSL_CIPHER_get_protocol_id(suite) == 0x1305) return nullptr;
  return EVP_get_cipherbynid(SSL_CIPHER_get_cipher_nid(suite));
}

// A TLS 1.3 session's pre-shared key.
inline Secret KeyOf(const SSL_SESSION* session) {
  Secret key(SSL_SESSION_get_master_key(session, nullptr, 0));
  SSL_SESSION_get_master_key(session, key.data(), key.size());
  return key;
}

}  // namespace tlscraft
