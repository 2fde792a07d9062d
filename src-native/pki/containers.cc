// Opens PKCS#7, PKCS#12 and encrypted keys. lib/pki/read/containers.ts judges the outcome.
#include <openssl/err.h>
#include <openssl/pkcs12.h>

#include "exports.h"
#include "openssl/der.h"
#include "pki/bags.h"
#include "pki/passwords.h"

namespace tlscraft {
namespace {

using KeyInfo = Owned<PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free>;

// Collects a container's objects as DER, and counts what became of its encrypted parts.
class Opening {
 public:
  // The arguments are: der, passwords, iterationLimit.
  explicit Opening(const Napi::CallbackInfo& info)
      : env_(info.Env()), objects_(Napi::Array::New(env_)), passwords_(info[1], info[2]) {}

  void OpenPkcs7(const PKCS7* container) {
    if (!PKCS7_type_is_signed(container) || !container->d.sign) {
      unsupported_ = true;
      return;
    }
    const PKCS7_SIGNED* content = container->d.sign;
    for (int i = 0; i < sk_X509_num(content->cert); i++) {
      Add("certificate", sk_X509_value(content->cert, i), i2d_X509);
    }
    for (int i = 0; i < sk_X509_CRL_num(content->crl); i++) {
      Add("crl", sk_X509_CRL_value(content->crl, i), i2d_X509_CRL);
    }
  }

  void OpenPkcs12(PKCS12* container) {
    if (PKCS12_mac_present(container)) {
      const X509_ALGOR* algorithm = nullptr;
      const ASN1_INTEGER* count = nullptr;
      PKCS12_get0_mac(nullptr, &algorithm, nullptr, &count, container);
      bool right = passwords_.Try(
          CountOf(count) + IterationsOf(algorithm),
          [&](auto text, int size) { return PKCS12_verify_mac(container, text, size) == 1; });
      mac_ = right ? "right" : "wrong";
      if (!right) NoteUnsupported();
    }
    Safes safes(PKCS12_unpack_authsafes(container));
    if (!safes) damaged_ = true;
    for (int i = 0; i < sk_PKCS7_num(safes.get()); i++) OpenSafe(sk_PKCS7_value(safes.get(), i));
  }

  void OpenKey(const X509_SIG* encrypted) {
    const X509_ALGOR* algorithm = nullptr;
    X509_SIG_get0(encrypted, &algorithm, nullptr);
    KeyInfo key;
    Decrypt(algorithm, [&](auto text, int size) {
      key.reset(PKCS8_decrypt_ex(encrypted, text, size, LegacyLibrary(env_), nullptr));
      return key != nullptr;
    });
    if (key) Add("privateKey", key.get(), i2d_PKCS8_PRIV_KEY_INFO);
  }

  Napi::Value Outcome(const char* format) {
    Napi::Object outcome = Napi::Object::New(env_);
    outcome.Set("format", format);
    outcome.Set("objects", objects_);
    outcome.Set("mac", mac_);
    outcome.Set("opened", opened_);
    outcome.Set("locked", locked_);
    outcome.Set("damaged", damaged_);
    outcome.Set("unsupported", unsupported_);
    outcome.Set("iterations", passwords_.spent());
    return outcome;
  }

 private:
  template <typename T, typename Encoder>
  void Add(const char* kind, T* object, Encoder encode) {
    Bytes der = object ? ToDer(object, encode) : Bytes();
    if (der.empty()) {
      damaged_ = true;
      return;
    }
    Napi::Object entry = Napi::Object::New(env_);
    entry.Set("kind", kind);
    entry.Set("der", ToBuffer(env_, der));
    if (alias_) entry.Set("alias", alias_.get());
    OPENSSL_cleanse(der.data(), der.size());
    Append(objects_, entry);
  }

  template <typename Attempt>
  void Decrypt(const X509_ALGOR* algorithm, Attempt attempt) {
    ERR_clear_error();
    if (passwords_.Try(IterationsOf(algorithm), attempt)) {
      opened_++;
    } else {
      locked_++;
      NoteUnsupported();
    }
  }

  // Tells a failure for lack of an algorithm from one for lack of the password.
  void NoteUnsupported() {
    for (const std::string& reason : TakeErrorReasons()) {
      for (const char* sign : {":unsupported", "unknown pbe", "unknown cipher", "unknown digest"}) {
        unsupported_ = unsupported_ || reason.find(sign) != std::string::npos;
      }
    }
  }

  void OpenSafe(PKCS7* safe) {
    if (!safe->d.ptr) {
      damaged_ = true;
    } else if (PKCS7_type_is_data(safe)) {
      Bags bags(PKCS12_unpack_p7data(safe));
      damaged_ = damaged_ || !bags;
      OpenBags(bags.get());
    } else if (!PKCS7_type_is_encrypted(safe)) {
      unsupported_ = true;
    } else if (PKCS7_ENC_CONTENT* content = safe->d.encrypted->enc_data; content->enc_data) {
      Bags bags;
      Decrypt(content->algorithm, [&](auto text, int size) {
        bags.reset(static_cast<STACK_OF(PKCS12_SAFEBAG)*>(
            PKCS12_item_decrypt_d2i_ex(content->algorithm, ASN1_ITEM_rptr(PKCS12_SAFEBAGS), text,
                                       size, content->enc_data, 1, LegacyLibrary(env_), nullptr)));
        return bags != nullptr;
      });
      OpenBags(bags.get());
    } else {
      damaged_ = true;
    }
  }

  // OpenSSL's decoder limits how deep bags can nest.
  void OpenBags(const STACK_OF(PKCS12_SAFEBAG) * bags) {
    for (int i = 0; i < sk_PKCS12_SAFEBAG_num(bags); i++) {
      const PKCS12_SAFEBAG* bag = sk_PKCS12_SAFEBAG_value(bags, i);
      alias_.reset(PKCS12_get_friendlyname(const_cast<PKCS12_SAFEBAG*>(bag)));
      switch (PKCS12_SAFEBAG_get_nid(bag)) {
        case NID_keyBag:
          Add("privateKey", PKCS12_SAFEBAG_get0_p8inf(bag), i2d_PKCS8_PRIV_KEY_INFO);
          break;
        case NID_pkcs8ShroudedKeyBag:
          OpenKey(PKCS12_SAFEBAG_get0_pkcs8(bag));
          break;
        case NID_certBag:
          Add("certificate", X509Pointer(PKCS12_SAFEBAG_get1_cert(bag)).get(), i2d_X509);
          break;
        case NID_crlBag:
          Add("crl", CrlPointer(PKCS12_SAFEBAG_get1_crl(bag)).get(), i2d_X509_CRL);
          break;
        case NID_safeContentsBag:
          OpenBags(PKCS12_SAFEBAG_get0_safes(bag));
          break;
        case NID_secretBag:
          // A symmetric key, which is not key material in our sense.
          break;
        default:
          damaged_ = true;
      }
    }
  }

  Napi::Env env_;
  Napi::Array objects_;
  Passwords passwords_;
  // Of the bag that is being opened.
  OpenSslMemory<char> alias_;
  const char* mac_ = "absent";
  int opened_ = 0;
  int locked_ = 0;
  bool damaged_ = false;
  bool unsupported_ = false;
};

// (der, passwords, iterationLimit) => the outcome, or undefined if it is no container
Napi::Value OpenContainer(const Napi::CallbackInfo& info) {
  Opening opening(info);
  ByteView der = ViewOf(info[0]);
  if (auto pkcs12 = FromDer<Owned<PKCS12, PKCS12_free>>(der, d2i_PKCS12)) {
    ERR_clear_error();
    opening.OpenPkcs12(pkcs12.get());
    return opening.Outcome("pkcs12");
  }
  if (auto pkcs7 = FromDer<Owned<PKCS7, PKCS7_free>>(der, d2i_PKCS7)) {
    opening.OpenPkcs7(pkcs7.get());
    return opening.Outcome("pkcs7");
  }
  auto key = FromDer<Owned<X509_SIG, X509_SIG_free>>(der, d2i_X509_SIG);
  if (!key) return info.Env().Undefined();
  opening.OpenKey(key.get());
  return opening.Outcome("pkcs8");
}

// EVP_BytesToKey, for PEM with a DEK-Info header: (data, { cipher, iv }, password) => the plain
// bytes, or undefined if their padding is wrong
Napi::Value DecryptPem(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  Owned<EVP_CIPHER, EVP_CIPHER_free> cipher(
      EVP_CIPHER_fetch(LegacyLibrary(env), StringOf(FieldOf(info[1], "cipher")).c_str(), nullptr));
  Owned<EVP_MD, EVP_MD_free> md5(EVP_MD_fetch(LegacyLibrary(env), "MD5", nullptr));
  if (!cipher || !md5) Throw(env, "UNSUPPORTED", "The key's cipher is not one that OpenSSL has");
  ByteView data = ViewOf(info[0]), iv = ViewOf(FieldOf(info[1], "iv")), password = ViewOf(info[2]);
  if (iv.size < PKCS5_SALT_LEN ||
      static_cast<int>(iv.size) != EVP_CIPHER_get_iv_length(cipher.get())) {
    Throw(env, "DAMAGED_FILE", "The key's DEK-Info header is damaged");
  }
  unsigned char key[EVP_MAX_KEY_LENGTH];
  Owned<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> context(EVP_CIPHER_CTX_new());
  Bytes plain(data.size + EVP_MAX_BLOCK_LENGTH);
  int size = 0, last = 0;
  bool decrypted = context &&
                   EVP_BytesToKey(cipher.get(), md5.get(), iv.data, password.data,
                                  static_cast<int>(password.size), 1, key, nullptr) &&
                   EVP_DecryptInit_ex2(context.get(), cipher.get(), key, iv.data, nullptr) &&
                   EVP_DecryptUpdate(context.get(), plain.data(), &size, data.data,
                                     static_cast<int>(data.size)) &&
                   EVP_DecryptFinal_ex(context.get(), plain.data() + size, &last);
  Napi::Value result =
      decrypted ? ToBuffer(env, {plain.data(), size_t(size + last)}) : env.Undefined();
  OPENSSL_cleanse(key, sizeof(key));
  OPENSSL_cleanse(plain.data(), plain.size());
  return result;
}

}  // namespace

void ExportContainers(Napi::Object exports) {
  Export<OpenContainer>(exports, "openContainer");
  Export<DecryptPem>(exports, "decryptPem");
}

}  // namespace tlscraft
