// What TLS 1.3 can do on an established connection.
#include <openssl/err.h>

#include <utility>

#include "connection/connection.h"
#include "exports.h"
#include "openssl/handshake.h"

namespace tlscraft {
namespace {

class CertificateRequest : public Observer {
 public:
  static constexpr Kind kKind = kCertificateRequest;

  explicit CertificateRequest(Connection& connection) : connection_(connection) {}

  void Expect() { expected_ = true; }

  // Only the Finished shows that the client has the certificate's key.
  void OnInfo(int where) override {
    if (!HasVerifiedFinished(connection_.ssl(), where) || !std::exchange(expected_, false)) return;
    connection_.CallJavaScript(Handler::kCertificateAnswered, [](Napi::Env, auto call) { call(); });
  }

 private:
  Connection& connection_;
  bool expected_ = false;
};

// SSL_verify_client_post_handshake: (connectionId) => false if the client did not offer it
bool RequestCertificate(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) Throw(info.Env(), "CLOSED", "The socket is closed");
  SSL* ssl = connection->ssl();
  SSL_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_POST_HANDSHAKE, nullptr);
  bool requested = SSL_verify_client_post_handshake(ssl) == 1;
  if (!requested && ERR_GET_REASON(ERR_peek_error()) == SSL_R_EXTENSION_NOT_RECEIVED) return false;
  Check(info.Env(), requested && SSL_do_handshake(ssl) == 1, "SSL_verify_client_post_handshake");
  connection->observer<CertificateRequest>().Expect();
  return true;
}

// SSL_key_update: (connectionId, requestPeer) => false while OpenSSL is in the middle of a message
bool UpdateKeys(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  int kind = BoolOf(info[1]) ? SSL_KEY_UPDATE_REQUESTED : SSL_KEY_UPDATE_NOT_REQUESTED;
  if (!connection || SSL_key_update(connection->ssl(), kind) != 1) return false;
  // Node would not run OpenSSL for it once the peer has stopped sending.
  SSL_do_handshake(connection->ssl());
  return true;
}

}  // namespace

void ExportAfterHandshake(Napi::Object exports) {
  Export<RequestCertificate>(exports, "requestCertificate");
  Export<UpdateKeys>(exports, "updateKeys");
}

}  // namespace tlscraft
