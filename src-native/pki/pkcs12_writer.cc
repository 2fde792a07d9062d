// Writes PKCS#12 bag by bag, since PKCS12_create cannot mark a certificate as trusted.
#include "exports.h"
#include "keys/pin.h"
#include "openssl/der.h"
#include "pki/bags.h"

namespace tlscraft {
namespace {

// Java sees a certificate without a key only if it has this attribute, which lists its purposes.
constexpr const char* kTrustedKeyUsage = "2.16.840.1.113894.746875.1.1";

bool MarkTrusted(PKCS12_SAFEBAG* bag) {
  auto* any = reinterpret_cast<const unsigned char*>(OBJ_nid2obj(NID_anyExtendedKeyUsage));
  return PKCS12_add1_attr_by_txt(bag, kTrustedKeyUsage, V_ASN1_OBJECT, any, -1);
}

// A key and its certificate are paired by `key_id`.
bool Label(PKCS12_SAFEBAG* bag, Napi::Value alias, Bytes key_id) {
  auto name = OptionalStringOf(alias);
  return bag && (!name || PKCS12_add_friendlyname_utf8(bag, name->c_str(), -1)) &&
         (key_id.empty() ||
          PKCS12_add_localkeyid(bag, key_id.data(), static_cast<int>(key_id.size())));
}

// (contents) => DER
Napi::Value CreatePkcs12(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto field = [&](const char* name) { return FieldOf(info[0], name); };
  Pin password(StringOf(field("password")));
  const char* text = password.value->c_str();
  bool legacy = BoolOf(field("legacy"));
  int iterations = Uint32Of(field("iterations"));
  int cipher = legacy ? NID_pbe_WithSHA1And3_Key_TripleDES_CBC : NID_aes_256_cbc;

  Safes safes(sk_PKCS7_new_null());
  Bags certificates(sk_PKCS12_SAFEBAG_new_null()), keys(sk_PKCS12_SAFEBAG_new_null());
  Check(env, safes && certificates && keys, "OPENSSL_sk_new_null");
  // These calls would make a list that is missing, and so take its address.
  auto* safe_list = safes.get();
  auto *certificate_list = certificates.get(), *key_list = keys.get();

  Bytes key_id;
  for (Napi::Value entry : ElementsOf(field("certificates"))) {
    X509Pointer certificate = CertificateOf(FieldOf(entry, "der"));
    bool is_leaf = key_id.empty() && BoolOf(field("hasLeaf"));
    if (is_leaf) {
      key_id.resize(SHA_DIGEST_LENGTH);
      Check(env, X509_digest(certificate.get(), EVP_sha1(), key_id.data(), nullptr), "X509_digest");
    }
    PKCS12_SAFEBAG* bag = PKCS12_add_cert(&certificate_list, certificate.get());
    Check(env,
          Label(bag, FieldOf(entry, "alias"), is_leaf ? key_id : Bytes()) &&
              (!BoolOf(FieldOf(entry, "trusted")) || MarkTrusted(bag)),
          "PKCS12_add_cert");
  }
  if (sk_PKCS12_SAFEBAG_num(certificate_list) > 0) {
    Check(env, PKCS12_add_safe(&safe_list, certificate_list, cipher, iterations, text),
          "PKCS12_add_safe");
  }
  if (!field("pkcs8").IsUndefined()) {
    auto key = FromDer<KeyPointer>(ViewOf(field("pkcs8")), d2i_AutoPrivateKey);
    Check(env,
          key &&
              Label(PKCS12_add_key(&key_list, key.get(), 0, iterations, cipher, text),
                    field("friendlyName"), key_id) &&
              PKCS12_add_safe(&safe_list, key_list, -1, 0, nullptr),
          "PKCS12_add_key");
  }
  Owned<PKCS12, PKCS12_free> container(PKCS12_add_safes(safe_list, 0));
  Check(env,
        container && PKCS12_set_mac(container.get(), text, -1, nullptr, 16, iterations,
                                    legacy ? EVP_sha1() : EVP_sha256()),
        "PKCS12_set_mac");
  return ToBuffer(env, ToDer(container.get(), i2d_PKCS12));
}

}  // namespace

void ExportPkcs12Writer(Napi::Object exports) { Export<CreatePkcs12>(exports, "createPkcs12"); }

}  // namespace tlscraft
