// TLS 1.3's key schedule and record protection (RFC 8446, 7.1 and 5.2), for what libssl cannot be
// made to send. No other file derives a secret or seals a record.
#pragma once

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <string>
#include <utility>

#include "openssl/bytes.h"

namespace tlscraft {

// Bytes that are wiped when they are dropped.
class Secret {
 public:
  explicit Secret(size_t size = 0) : bytes_(size) {}
  Secret(Secret&& other) noexcept = default;
  Secret& operator=(Secret other) noexcept {
    bytes_.swap(other.bytes_);
    return *this;
  }
  ~Secret() { Truncate(0); }

  unsigned char* data() { return bytes_.data(); }
  size_t size() const { return bytes_.size(); }
  operator ByteView() const { return bytes_; }

  void Truncate(size_t size) {
    if (size >= bytes_.size()) return;
    OPENSSL_cleanse(bytes_.data() + size, bytes_.size() - size);
    bytes_.resize(size);
  }

 private:
  Bytes bytes_;
};

// A step that fails gives useless bytes of the right size, so ask `ok` before using any result.
class KeySchedule {
 public:
  explicit KeySchedule(const EVP_MD* digest);

  bool ok() const { return ok_; }
  size_t size() const { return size_; }

  // From a pre-shared key, or from zeros.
  Secret Extract(ByteView input);
  // The handshake secret from the early one, or the master secret from that.
  Secret Advance(ByteView secret, ByteView input);
  Secret Derive(ByteView secret, const std::string& label, ByteView transcript);
  Secret Expand(ByteView secret, const std::string& label, ByteView context, size_t size);
  // The content of a Finished, or a binder.
  Bytes Authenticate(ByteView secret, ByteView transcript);
  // The first record under a traffic secret.
  Bytes Seal(const EVP_CIPHER* aead, ByteView secret, unsigned char type, ByteView content);

 private:
  Bytes Hash(ByteView data);
  Secret Hkdf(int mode, ByteView key, const char* name, ByteView parameter, size_t size);

  const EVP_MD* digest_;
  size_t size_;
  bool ok_;
};

}  // namespace tlscraft
