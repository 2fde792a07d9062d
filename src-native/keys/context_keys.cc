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
  CertificateStack intermediates = CertificatesOf(FieldOf(chain, "intermediates"));
  // No chain at all lets OpenSSL build one from the context's CAs, as it does for Node's keys.
  if (sk_X509_num(intermediates.get()) == 0) intermediates.reset();
  SSL_CTX* target = SslContextOf(context);
  int used = SSL_CTX_use_cert_and_key(target, leaf, key, intermediates.get(), 1);
  Check(context.Env(), used == 1, "SSL_CTX_use_cert_and_key");
  // Or the compressed form of the certificate before would be sent.
  CompressCertificates(target);
}

// (nativeContext, { leaf, intermediates }, nativeKey)
void UseNativeKey(const Napi::CallbackInfo& info) {
  UseKey(info[0], CertificateOf(FieldOf(info[1], "leaf")).get(), info[1],
         Handle<NativeKey>::Of(info[2])->key.get());
}

// (nativeContext, { leaf, intermediates }, { id, asynchronous, digests, lacksPss })
void UseCallbackKey(const Napi::CallbackInfo& info) {
  X509Pointer leaf = CertificateOf(FieldOf(info[1], "leaf"));
  Napi::Object options = info[2].As<Napi::Object>();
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
  UseKey(info[0], leaf.get(), info[1], wrapped.get());
}

// (connectionId, asynchronous)
void PrepareSigner(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  auto& signer = connection->observer<HandshakeSigner>();
  if (BoolOf(info[1])) Check(info.Env(), signer.PrepareToWait(), "BIO_new");
}

// (connectionId, signature | undefined) => whether the handshake can go on
Napi::Value FinishSignature(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return Napi::Boolean::New(info.Env(), false);
  SslPointer keep_alive = Share(connection->ssl());
  Bytes signature = info[1].IsUndefined() ? Bytes() : ViewOf(info[1]).Copy();
  return Napi::Boolean::New(info.Env(),
                            connection->observer<HandshakeSigner>().Finish(std::move(signature)));
}

bool ClientAccepts(SSL* ssl, X509* certificate, EVP_PKEY* key) {
  if (!(SSL_check_chain(ssl, certificate, key, nullptr) & CERT_PKEY_SIGN)) return false;
  if (SSL_version(ssl) == TLS1_3_VERSION) return true;
  bool is_rsa = EVP_PKEY_is_a(key, "RSA") || EVP_PKEY_is_a(key, "RSA-PSS");
  int authentication = is_rsa ? NID_auth_rsa : NID_auth_ecdsa;
  STACK_OF(SSL_CIPHER)* offered = SSL_get_client_ciphers(ssl);
  for (int i = 0; i < sk_SSL_CIPHER_num(offered); i++) {
    if (SSL_CIPHER_get_auth_nid(sk_SSL_CIPHER_value(offered, i)) == authentication) return true;
  }
  return false;
}

// (connectionId, nativeContext). Node takes only the current certificate from an SNI context, so
// this makes one current that the client accepts. RSA comes first in OpenSSL, and is the last
// resort.
void SelectCertificate(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[1]);
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  X509* chosen = SSL_CTX_get0_certificate(context);
  for (int step = SSL_CERT_SET_FIRST; SSL_CTX_set_current_cert(context, step);
       step = SSL_CERT_SET_NEXT) {
    X509* certificate = SSL_CTX_get0_certificate(context);
    if (ClientAccepts(connection->ssl(), certificate, SSL_CTX_get0_privatekey(context)))
      chosen = certificate;
  }
  SSL_CTX_select_current_cert(context, chosen);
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
  Export<SelectCertificate>(exports, "selectCertificate");
  Export<EcdsaToP1363>(exports, "ecdsaToP1363");
}

}  // namespace tlscraft
