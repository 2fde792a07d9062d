// Certificate compression (RFC 8879), which came with OpenSSL 3.2.
#pragma once

#include <openssl/ssl.h>

#include <vector>

#include "runtime/symbols.h"

namespace tlscraft {

constexpr uint64_t kNoSendingCompressedCertificates = uint64_t{1} << 32;
constexpr uint64_t kNoReceivingCompressedCertificates = uint64_t{1} << 33;

inline bool HasCompression() {
  static const bool has = FindSymbol("SSL_CTX_compress_certs") != nullptr;
  return has;
}

// SSL_CTX_set1_cert_comp_preference. False if the build has none of the algorithms.
inline bool PreferCompression(SSL_CTX* context, std::vector<int> algorithms) {
  static auto* const prefer =
      FindFunction<int(SSL_CTX*, int*, size_t)>("SSL_CTX_set1_cert_comp_preference");
  return prefer && prefer(context, algorithms.data(), algorithms.size()) == 1;
}

// SSL_CTX_compress_certs, with the preferred algorithms. A server sends only what this prepared.
inline void CompressCertificates(SSL_CTX* context) {
  static auto* const compress = FindFunction<int(SSL_CTX*, int)>("SSL_CTX_compress_certs");
  if (compress) compress(context, 0);
}

}  // namespace tlscraft
