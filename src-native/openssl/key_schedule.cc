#include "openssl/key_schedule.h"

#include <openssl/core_names.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>

#include "openssl/pointers.h"

namespace tlscraft {
namespace {

constexpr int kNonceSize = 12;
constexpr int kTagSize = 16;

unsigned char Low(size_t number) { return static_cast<unsigned char>(number); }

}  // namespace

KeySchedule::KeySchedule(const EVP_MD* digest)
    : digest_(digest), size_(digest ? EVP_MD_get_size(digest) : 0), ok_(digest != nullptr) {}

Bytes KeySchedule::Hash(ByteView data) {
  Bytes hash(size_);
  ok_ = ok_ && EVP_Digest(data.data, data.size, hash.data(), nullptr, digest_, nullptr);
  return hash;
}

Secret KeySchedule::Hkdf(int mode, ByteView key, const char* name, ByteView parameter,
                         size_t size) {
  Secret out(size);
  if (!ok_) return out;
  auto octets = [](const char* field, ByteView bytes) {
    return OSSL_PARAM_construct_octet_string(field, const_cast<unsigned char*>(bytes.data),
                                             bytes.size);
  };
  OSSL_PARAM parameters[] = {
      OSSL_PARAM_construct_int(OSSL_KDF_PARAM_MODE, &mode),
      OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST,
                                       const_cast<char*>(EVP_MD_get0_name(digest_)), 0),
      octets(OSSL_KDF_PARAM_KEY, key), octets(name, parameter), OSSL_PARAM_END};
  Owned<EVP_KDF, EVP_KDF_free> hkdf(EVP_KDF_fetch(nullptr, "HKDF", nullptr));
  Owned<EVP_KDF_CTX, EVP_KDF_CTX_free> run(hkdf ? EVP_KDF_CTX_new(hkdf.get()) : nullptr);
  ok_ = run && EVP_KDF_derive(run.get(), out.data(), size, parameters) == 1;
  return out;
}

Secret KeySchedule::Extract(ByteView input) {
  return Hkdf(EVP_KDF_HKDF_MODE_EXTRACT_ONLY, input, OSSL_KDF_PARAM_SALT, Bytes(size_), size_);
}

Secret KeySchedule::Advance(ByteView secret, ByteView input) {
  Secret salt = Derive(secret, "derived", Bytes());
  return Hkdf(EVP_KDF_HKDF_MODE_EXTRACT_ONLY, input, OSSL_KDF_PARAM_SALT, salt, size_);
}

Secret KeySchedule::Derive(ByteView secret, const std::string& label, ByteView transcript) {
  return Expand(secret, label, Hash(transcript), size_);
}

Secret KeySchedule::Expand(ByteView secret, const std::string& label, ByteView context,
                           size_t size) {
  std::string full_label = "tls13 " + label;
  Bytes info = {Low(size >> 8), Low(size), Low(full_label.size())};
  for (char letter : full_label) info.push_back(letter);
  info.push_back(Low(context.size));
  Extend(info, context);
  return Hkdf(EVP_KDF_HKDF_MODE_EXPAND_ONLY, secret, OSSL_KDF_PARAM_INFO, info, size);
}

Bytes KeySchedule::Authenticate(ByteView secret, ByteView transcript) {
  Secret key = Expand(secret, "finished", Bytes(), size_);
  Bytes hash = Hash(transcript), code(size_);
  ok_ = ok_ && HMAC(digest_, key.data(), static_cast<int>(size_), hash.data(), size_, code.data(),
                    nullptr);
  return code;
}

Bytes KeySchedule::Seal(const EVP_CIPHER* aead, ByteView secret, unsigned char type,
                        ByteView content) {
  ok_ = ok_ && aead && content.size <= SSL3_RT_MAX_PLAIN_LENGTH;
  if (!ok_) return {};
  Secret key = Expand(secret, "key", Bytes(), EVP_CIPHER_get_key_length(aead));
  Secret nonce = Expand(secret, "iv", Bytes(), kNonceSize);
  int size = static_cast<int>(content.size) + 1, written = 0;
  Bytes record = {SSL3_RT_APPLICATION_DATA, 3, 3, Low((size + kTagSize) >> 8),
                  Low(size + kTagSize)};
  Extend(record, content);
  record.push_back(type);
  record.resize(record.size() + kTagSize);
  unsigned char* body = record.data() + SSL3_RT_HEADER_LENGTH;

  Owned<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> owner(EVP_CIPHER_CTX_new());
  EVP_CIPHER_CTX* run = owner.get();
  // CCM must know the sizes of the tag and the content beforehand.
  bool ccm = EVP_CIPHER_get_mode(aead) == EVP_CIPH_CCM_MODE;
  ok_ = ok_ && run && EVP_EncryptInit_ex(run, aead, nullptr, nullptr, nullptr) &&
        EVP_CIPHER_CTX_ctrl(run, EVP_CTRL_AEAD_SET_IVLEN, kNonceSize, nullptr) > 0 &&
        (!ccm || EVP_CIPHER_CTX_ctrl(run, EVP_CTRL_AEAD_SET_TAG, kTagSize, nullptr) > 0) &&
        EVP_EncryptInit_ex(run, nullptr, nullptr, key.data(), nonce.data()) &&
        (!ccm || EVP_EncryptUpdate(run, nullptr, &written, nullptr, size)) &&
        EVP_EncryptUpdate(run, nullptr, &written, record.data(), SSL3_RT_HEADER_LENGTH) &&
        EVP_EncryptUpdate(run, body, &written, body, size) &&
        EVP_EncryptFinal_ex(run, body + size, &written) &&
        EVP_CIPHER_CTX_ctrl(run, EVP_CTRL_AEAD_GET_TAG, kTagSize, body + size) > 0;
  return ok_ ? record : Bytes();
}

}  // namespace tlscraft
