#include "impersonate/binder.h"

#include <openssl/core_names.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>

#include <algorithm>
#include <string>

#include "openssl/pointers.h"

namespace tlscraft {
namespace {

struct Secret {
  explicit Secret(size_t size) : bytes(size) {}
  ~Secret() { OPENSSL_cleanse(bytes.data(), bytes.size()); }
  Bytes bytes;
};

Bytes Hash(const EVP_MD* digest, const Bytes& data) {
  Bytes hash(EVP_MD_get_size(digest));
  if (!EVP_Digest(data.data(), data.size(), hash.data(), nullptr, digest, nullptr)) hash.clear();
  return hash;
}

// HKDF-Expand-Label, after an HKDF-Extract without salt if `mode` says so.
bool Derive(const EVP_MD* digest, int mode, Secret& key, const std::string& label,
            const Bytes& context, Secret& out) {
  std::string full_label = "tls13 " + label;
  Bytes info = {0, static_cast<unsigned char>(out.bytes.size()),
                static_cast<unsigned char>(full_label.size())};
  for (char letter : full_label) info.push_back(letter);
  info.push_back(static_cast<unsigned char>(context.size()));
  for (unsigned char byte : context) info.push_back(byte);
  OSSL_PARAM parameters[] = {
      OSSL_PARAM_construct_int(OSSL_KDF_PARAM_MODE, &mode),
      OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST,
                                       const_cast<char*>(EVP_MD_get0_name(digest)), 0),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, key.bytes.data(), key.bytes.size()),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info.data(), info.size()),
      OSSL_PARAM_END};
  Owned<EVP_KDF, EVP_KDF_free> hkdf(EVP_KDF_fetch(nullptr, "HKDF", nullptr));
  Owned<EVP_KDF_CTX, EVP_KDF_CTX_free> run(hkdf ? EVP_KDF_CTX_new(hkdf.get()) : nullptr);
  return run && EVP_KDF_derive(run.get(), out.bytes.data(), out.bytes.size(), parameters) == 1;
}

// Empty on failure.
Bytes BinderOf(const EVP_MD* digest, const Secret& key, Bytes transcript, ByteView hello) {
  Bytes binder(key.bytes.size());
  // The list's length, the binder's length, and the binder.
  size_t binders_size = 3 + binder.size();
  if (hello.size < binders_size) return {};
  transcript.insert(transcript.end(), hello.data, hello.data + hello.size - binders_size);
  Bytes hash = Hash(digest, transcript);
  bool made = !hash.empty() && HMAC(digest, key.bytes.data(), static_cast<int>(key.bytes.size()),
                                    hash.data(), hash.size(), binder.data(), nullptr);
  return made ? binder : Bytes();
}

}  // namespace

bool RenewBinder(const SSL* ssl, const Bytes& earlier, ByteView original, Bytes& rewritten) {
  const SSL_SESSION* session = SSL_get_session(ssl);
  const SSL_CIPHER* cipher = session ? SSL_SESSION_get0_cipher(session) : nullptr;
  const EVP_MD* digest = cipher ? SSL_CIPHER_get_handshake_digest(cipher) : nullptr;
  if (!digest) return false;
  size_t size = EVP_MD_get_size(digest);
  Secret psk(size), binder_key(size), finished_key(size);
  if (SSL_SESSION_get_master_key(session, psk.bytes.data(), size) != size ||
      !Derive(digest, EVP_KDF_HKDF_MODE_EXTRACT_AND_EXPAND, psk, "res binder", Hash(digest, {}),
              binder_key) ||
      !Derive(digest, EVP_KDF_HKDF_MODE_EXPAND_ONLY, binder_key, "finished", {}, finished_key)) {
    return false;
  }
  Bytes before = BinderOf(digest, finished_key, earlier, original);
  Bytes after = BinderOf(digest, finished_key, earlier, rewritten);
  if (before.empty() || after.empty() ||
      CRYPTO_memcmp(before.data(), original.data + original.size - size, size) != 0) {
    return false;
  }
  std::copy(after.begin(), after.end(), rewritten.end() - size);
  return true;
}

}  // namespace tlscraft
