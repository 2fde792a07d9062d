// The cryptography of an ECH client. JavaScript builds the hellos.
#include "connection/connection.h"
#include "exports.h"
#include "openssl/key_schedule.h"
#include "openssl/pointers.h"
#include "runtime/symbols.h"

namespace tlscraft {
namespace {

// <openssl/hpke.h> came with OpenSSL 3.2, so its calls are declared here and found by name.
struct HpkeContext;
struct HpkeSuite {
  uint16_t kem, kdf, aead;
};
using Octets = const unsigned char*;

struct Hpke {
  HpkeContext* (*create)(int mode, HpkeSuite, int role, OSSL_LIB_CTX*, const char*) =
      FindFunction<std::remove_pointer_t<decltype(create)>>("OSSL_HPKE_CTX_new");
  void (*destroy)(HpkeContext*) =
      FindFunction<std::remove_pointer_t<decltype(destroy)>>("OSSL_HPKE_CTX_free");
  int (*encapsulate)(HpkeContext*, unsigned char*, size_t*, Octets key, size_t, Octets info,
                     size_t) =
      FindFunction<std::remove_pointer_t<decltype(encapsulate)>>("OSSL_HPKE_encap");
  int (*seal)(HpkeContext*, unsigned char*, size_t*, Octets aad, size_t, Octets plain,
              size_t) = FindFunction<std::remove_pointer_t<decltype(seal)>>("OSSL_HPKE_seal");

  static const Hpke* Find() {
    static const Hpke calls;
    return calls.create && calls.destroy && calls.encapsulate && calls.seal ? &calls : nullptr;
  }
  static void Free(HpkeContext* context) { Find()->destroy(context); }
};

// One HPKE context seals both hellos of a handshake.
class Encapsulation : public Observer {
 public:
  static constexpr Kind kKind = kEncapsulation;

  explicit Encapsulation(Connection&) {}

  void OnInfo(int where) override {
    if (where & SSL_CB_HANDSHAKE_DONE) sender.reset();
  }

  Owned<HpkeContext, Hpke::Free> sender;
};

Encapsulation& EncapsulationOf(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  Check(info.Env(), connection && Hpke::Find(), "OSSL_HPKE_CTX_new");
  return connection->observer<Encapsulation>();
}

bool HasHpke(const Napi::CallbackInfo&) { return Hpke::Find() != nullptr; }

// OSSL_HPKE_encap: (connectionId, { kem, kdf, aead, publicKey, info }) => the encapsulated key
Napi::Value Encapsulate(const Napi::CallbackInfo& info) {
  constexpr int kBaseMode = 0, kSender = 0;
  auto id = [&](const char* name) {
    return static_cast<uint16_t>(Uint32Of(FieldOf(info[1], name)));
  };
  HpkeSuite suite{id("kem"), id("kdf"), id("aead")};
  Bytes key = ViewOf(FieldOf(info[1], "publicKey")).Copy();
  Bytes context = ViewOf(FieldOf(info[1], "info")).Copy();
  auto& sender = EncapsulationOf(info).sender;
  sender.reset(Hpke::Find()->create(kBaseMode, suite, kSender, nullptr, nullptr));
  Bytes encapsulated(key.size());
  size_t size = encapsulated.size();
  if (!sender || !Hpke::Find()->encapsulate(sender.get(), encapsulated.data(), &size, key.data(),
                                            key.size(), context.data(), context.size())) {
    Throw(info.Env(), "INVALID_ECH_CONFIG", "OpenSSL cannot use the key of the ECH config");
  }
  return ToBuffer(info.Env(), {encapsulated.data(), size});
}

// OSSL_HPKE_seal: (connectionId, additionalData, plaintext) => ciphertext
Napi::Value SealHello(const Napi::CallbackInfo& info) {
  HpkeContext* sender = EncapsulationOf(info).sender.get();
  ByteView additional = ViewOf(info[1]), plain = ViewOf(info[2]);
  Bytes sealed(plain.size + EVP_MAX_BLOCK_LENGTH);
  size_t size = sealed.size();
  Check(info.Env(),
        sender && Hpke::Find()->seal(sender, sealed.data(), &size, additional.data, additional.size,
                                     plain.data, plain.size),
        "OSSL_HPKE_seal");
  return ToBuffer(info.Env(), {sealed.data(), size});
}

// ({ digest, random, label, transcriptHash }) => the 8 bytes by which a server accepts
Napi::Value EchConfirmation(const Napi::CallbackInfo& info) {
  KeySchedule schedule(EVP_get_digestbyname(StringOf(FieldOf(info[0], "digest")).c_str()));
  Secret secret = schedule.Extract(ViewOf(FieldOf(info[0], "random")));
  std::string label = StringOf(FieldOf(info[0], "label"));
  Secret confirmation =
      schedule.Expand(secret, label, ViewOf(FieldOf(info[0], "transcriptHash")), 8);
  Check(info.Env(), schedule.ok(), "EVP_KDF_derive");
  return ToBuffer(info.Env(), confirmation);
}

// () => a new public key. Only one in 16 strings of random bytes could be one.
Napi::Value X25519PublicKey(const Napi::CallbackInfo& info) {
  KeyPointer key(EVP_PKEY_Q_keygen(nullptr, nullptr, "X25519"));
  unsigned char bytes[32];
  size_t size = sizeof(bytes);
  Check(info.Env(), key && EVP_PKEY_get_raw_public_key(key.get(), bytes, &size),
        "EVP_PKEY_Q_keygen");
  return ToBuffer(info.Env(), {bytes, size});
}

}  // namespace

void ExportEch(Napi::Object exports) {
  Export<HasHpke>(exports, "hasHpke");
  Export<Encapsulate>(exports, "encapsulate");
  Export<SealHello>(exports, "sealHello");
  Export<EchConfirmation>(exports, "echConfirmation");
  Export<X25519PublicKey>(exports, "x25519PublicKey");
}

}  // namespace tlscraft
