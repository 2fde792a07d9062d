// Keeps the server's messages that say what was negotiated. JavaScript reads them if it is asked.
#include "connection/connection.h"
#include "exports.h"

namespace tlscraft {
namespace {

class Summary : public Observer {
 public:
  static constexpr Kind kKind = kSummary;

  explicit Summary(Connection& connection) : ssl_(connection.ssl()) {}

  void OnMessage(Message& message) override {
    if (message.sent != (SSL_is_server(ssl_) != 0)) return;
    if (message.IsRetryRequest()) {
      retried = true;
    } else if (message.Is(SSL3_MT_SERVER_HELLO)) {
      server_hello = message.bytes.Copy();
      signed_message.clear();
    } else if (message.Is(SSL3_MT_SERVER_KEY_EXCHANGE) || message.Is(SSL3_MT_CERTIFICATE_VERIFY)) {
      signed_message = message.bytes.Copy();
    }
  }

  Bytes server_hello;
  Bytes signed_message;
  bool retried = false;

 private:
  SSL* ssl_;
};

// (connectionId)
void KeepSummary(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) connection->observer<Summary>();
}

// (connectionId) => { serverHello, signedMessage, retried }, or nothing once the SSL is freed
Napi::Value ReadSummary(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  Connection* connection = ConnectionOf(info);
  if (!connection) return env.Undefined();
  const Summary& summary = connection->observer<Summary>();
  Napi::Object result = Napi::Object::New(env);
  result.Set("serverHello", ToBuffer(env, summary.server_hello));
  result.Set("signedMessage", ToBuffer(env, summary.signed_message));
  result.Set("retried", summary.retried);
  return result;
}

}  // namespace

void ExportSummary(Napi::Object exports) {
  Export<KeepSummary>(exports, "keepSummary");
  Export<ReadSummary>(exports, "readSummary");
}

}  // namespace tlscraft
