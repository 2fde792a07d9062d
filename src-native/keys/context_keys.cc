// Puts keys on contexts, and carries JavaScript's answers to waiting handshakes.
#include <openssl/ec.h>

#include "exports.h"
#include "keys/handshake_signer.h"
#include "keys/native_key.h"
#include "openssl/compression.h"
#include "openssl/der.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

// SSL_CTX_use_cert_and_key
void UseKey(Napi::Value context, X509* leaf, Napi::Value chain, EVP_PKEY* key) {
  CertificateStack intermediates = CertificatesOf(chain);
  // No chain at all lets OpenSSL build one from the context's CAs, as it does for Node's keys.
  if (sk_X509_num(intermediates.get()) == 0) intermediates.reset();
  SSL_CTX* target = SslContextOf(context);
  int used = SSL_CTX_use_cert_and_key(target, leaf, key, intermediates.get(), 1);
  Check(context.Env(), used == 1, "SSL_CTX_use_cert_and_key");
  // Or the compressed form of the certificate before would be sent.
  CompressCertificates(target);
}

// (nativeContext, leaf, chain, nativeKey)
void UseNativeKey(const Napi::CallbackInfo& info) {
  UseKey(info[0], CertificateOf(info[1]).get(), info[2], Handle<NativeKey>::Of(info[3])->key.get());
}

// (nativeContext, leaf, chain, { id, asynchronous, digests, lacksPss })
void UseCallbackKey(const Napi::CallbackInfo& info) {
  X509Pointer leaf = CertificateOf(info[1]);
  Napi::Object options = info[3].As<Napi::Object>();
  CallbackKey key;
  key.public_key.reset(X509_get_pubkey(leaf.get()));
  Check(info.Env(), key.public_key != nullptr, "X509_get_pubkey");
  key.instance_id = Instance::Of(info.Env()).id();
  key.id = options.Get("id").As<Napi::Number>().DoubleValue();
  key.asynchronous = BoolOf(options.Get("asynchronous"));
  key.lacks_pss = BoolOf(options.Get("lacksPss"));
  for (Napi::Value digest : ElementsOf(options.Get("digests"))) {
    key.digests.push_back(StringOf(digest));
  }
  KeyPointer wrapped = WrapCallbackKey(std::move(key));
  Check(info.Env(), wrapped != nullptr, "EVP_PKEY_fromdata");
  UseKey(info[0], leaf.get(), info[2], wrapped.get());
}

// (connectionId, asynchronous)
void PrepareSigner(const Napi::CallbackInfo& info) {
  Connection* connection = Instance::Of(info.Env()).FindConnection(info[0]);
  if (!connection) return;
  auto& signer = connection->observer<HandshakeSigner>();
  if (BoolOf(info[1])) Check(info.Env(), signer.PrepareToWait(), "BIO_new");
}

// (connectionId, signature | null) => whether the handshake can go on
Napi::Value FinishSignature(const Napi::CallbackInfo& info) {
  Connection* connection = Instance::Of(info.Env()).FindConnection(info[0]);
  if (!connection) return Napi::Boolean::New(info.Env(), false);
  SslPointer keep_alive = Share(connection->ssl());
  Bytes signature = info[1].IsNull() ? Bytes() : ViewOf(info[1]).Copy();
  return Napi::Boolean::New(info.Env(),
                            connection->observer<HandshakeSigner>().Finish(std::move(signature)));
}

// d2i_ECDSA_SIG: (der, size) => r and s with `size` bytes each, or undefined if malformed
Napi::Value EcdsaToP1363(const Napi::CallbackInfo& info) {
  auto signature = FromDer<Owned<ECDSA_SIG, ECDSA_SIG_free>>(ViewOf(info[0]), d2i_ECDSA_SIG);
  int size = Uint32Of(info[1]);
  Bytes out(2 * size);
  bool converted = signature &&
                   BN_bn2binpad(ECDSA_SIG_get0_r(signature.get()), out.data(), size) == size &&
                   BN_bn2binpad(ECDSA_SIG_get0_s(signature.get()), out.data() + size, size) == size;
  return converted ? ToBuffer(info.Env(), out) : info.Env().Undefined();
}

}  // namespace

void ExportContextKeys(Napi::Object exports) {
  Export<UseNativeKey>(exports, "useNativeKey");
  Export<UseCallbackKey>(exports, "useCallbackKey");
  Export<PrepareSigner>(exports, "prepareSigner");
  Export<FinishSignature>(exports, "finishSignature");
  Export<EcdsaToP1363>(exports, "ecdsaToP1363");
}

}  // namespace tlscraft
