// Which certificates one connection of a server may send, and in which form.
#include <map>

#include "connection/connection.h"
#include "exports.h"
#include "openssl/compression.h"
#include "openssl/der.h"
#include "openssl/handshake.h"
#include "openssl/pointers.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

// OpenSSL compresses a Certificate once, for all connections, and so without a staple.
class CompressionGuard : public Observer {
 public:
  static constexpr Kind kKind = kCompression;

  explicit CompressionGuard(Connection& connection) : ssl_(connection.ssl()) {}

  void NeverCompress() { never_ = true; }

  void OnInfo(int where) override {
    // After EncryptedExtensions, the certificate and the staple are settled and not yet written.
    if (!IsAfterStep(ssl_, where, "TWEE")) return;
    const unsigned char* staple = nullptr;
    if (never_ || SSL_get_tlsext_status_ocsp_resp(ssl_, &staple) > 0) DropCompressedForms();
  }

 private:
  // No call removes them alone, so the certificate is taken out and put back.
  void DropCompressedForms() {
    X509* current = SSL_get_certificate(ssl_);
    EVP_PKEY* current_key = SSL_get_privatekey(ssl_);
    if (!current || !current_key || SSL_session_reused(ssl_)) return;
    ErrorQueueGuard guard;
    STACK_OF(X509)* issuers = nullptr;
    SSL_get0_chain_certs(ssl_, &issuers);
    X509Pointer leaf(X509_up_ref(current) ? current : nullptr);
    KeyPointer key(EVP_PKEY_up_ref(current_key) ? current_key : nullptr);
    CertificateStack chain(issuers ? X509_chain_up_ref(issuers) : nullptr);
    SSL_certs_clear(ssl_);
    SSL_use_cert_and_key(ssl_, leaf.get(), key.get(), chain.get(), 1);
  }

  SSL* ssl_;
  bool never_ = false;
};

// (connectionId, when), where when is "stapled" or "always"
void SendCertificateUncompressed(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection || !HasCompression()) return;
  auto& guard = connection->observer<CompressionGuard>();
  if (StringOf(info[1]) == "always") guard.NeverCompress();
}

// (connectionId, nativeContext). Older Nodes add the selected context's certificate beside the
// default ones, and one of those may then win.
void MakeRoomForCertificate(const Napi::CallbackInfo& info) {
  SSL_CTX* selected = SslContextOf(info[1]);
  Connection* connection = ConnectionOf(info);
  if (connection && SSL_CTX_get0_certificate(selected)) SSL_certs_clear(connection->ssl());
}

// (connectionId, the nativeContext that SNI selected?) => DER[], among which OpenSSL will choose
Napi::Value ListServedCertificates(const Napi::CallbackInfo& info) {
  Napi::Array list = Napi::Array::New(info.Env());
  auto add = [&](X509* each) { Append(list, ToBuffer(info.Env(), ToDer(each, i2d_X509))); };
  X509* selected =
      info[1].IsUndefined() ? nullptr : SSL_CTX_get0_certificate(SslContextOf(info[1]));
  Connection* connection = ConnectionOf(info);
  if (selected) add(selected);
  if (selected || !connection) return list;
  SSL* ssl = connection->ssl();
  X509* current = SSL_get_certificate(ssl);
  for (long step = SSL_CERT_SET_FIRST; SSL_set_current_cert(ssl, step); step = SSL_CERT_SET_NEXT)
    add(SSL_get_certificate(ssl));
  if (current) SSL_select_current_cert(ssl, current);
  return list;
}

// Node has room for one staple, and only after it has been given does OpenSSL choose between, say,
// RSA and ECDSA.
class StapleChoice : public Observer {
 public:
  static constexpr Kind kKind = kStapleChoice;

  explicit StapleChoice(Connection& connection) : ssl_(connection.ssl()) {}

  void OnInfo(int where) override {
    X509* chosen = IsAfterStep(ssl_, where, "TRCH") ? SSL_get_certificate(ssl_) : nullptr;
    auto found = chosen ? by_certificate.find(ToDer(chosen, i2d_X509)) : by_certificate.end();
    if (found == by_certificate.end()) return;
    const Bytes& staple = found->second;
    if (void* copy = OPENSSL_memdup(staple.data(), staple.size()))
      SSL_set_tlsext_status_ocsp_resp(ssl_, copy, staple.size());
  }

  std::map<Bytes, Bytes> by_certificate;

 private:
  SSL* ssl_;
};

// (connectionId, certificate, staple)
void AddStapleChoice(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info))
    connection->observer<StapleChoice>().by_certificate[ViewOf(info[1]).Copy()] =
        ViewOf(info[2]).Copy();
}

// (nativeContext)
void RecompressCertificates(const Napi::CallbackInfo& info) {
  if (SSL_CTX* context = SslContextUnlessClosed(info[0])) CompressCertificates(context);
}

}  // namespace

void ExportServedCertificates(Napi::Object exports) {
  Export<SendCertificateUncompressed>(exports, "sendCertificateUncompressed");
  Export<MakeRoomForCertificate>(exports, "makeRoomForCertificate");
  Export<ListServedCertificates>(exports, "listServedCertificates");
  Export<AddStapleChoice>(exports, "addStapleChoice");
  Export<RecompressCertificates>(exports, "recompressCertificates");
}

}  // namespace tlscraft
