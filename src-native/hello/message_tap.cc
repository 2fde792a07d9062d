// Passes a connection's ClientHellos, or all its handshake messages, to JavaScript.
#include <utility>

#include "connection/connection.h"
#include "connection/refusal.h"
#include "exports.h"

namespace tlscraft {
namespace {

class MessageTap : public Observer {
 public:
  static constexpr Kind kKind = kMessageTap;

  explicit MessageTap(Connection& connection) : connection_(connection) {}

  void WantEverything() { wants_everything_ = true; }

  void SkipHello() { skips_hello_ = true; }

  void OnMessage(Message& message) override {
    bool is_hello = message.Is(SSL3_MT_CLIENT_HELLO) || message.content_type == 0;
    if (refused_ || !(is_hello || wants_everything_)) return;
    if (is_hello && std::exchange(skips_hello_, false)) return;
    std::optional<int> alert = Report(message);
    if (!alert) return;
    refused_ = true;
    if (message.sent || !is_hello) return CutOff(connection_.ssl());
    const unsigned char sent[] = {SSL3_AL_FATAL, static_cast<unsigned char>(*alert)};
    if (RefuseHello(connection_.ssl(), sent[1]))
      Report({true, SSL3_RT_ALERT, {sent, sizeof(sent)}});
  }

 private:
  // The handler answers with an alert's number to end the connection, or with nothing.
  std::optional<int> Report(const Message& message) {
    std::optional<int> alert = SSL_AD_INTERNAL_ERROR;
    connection_.CallJavaScript(Handler::kHandshakeMessage, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, message.bytes), message.sent, message.content_type);
      alert = answer.IsUndefined() ? std::nullopt : std::optional<int>(Uint32Of(answer));
    });
    return alert;
  }

  Connection& connection_;
  bool wants_everything_ = false;
  bool skips_hello_ = false;
  bool refused_ = false;
};

// (connectionId, everything)
void TapMessages(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  auto& tap = connection->observer<MessageTap>();
  if (BoolOf(info[1])) tap.WantEverything();
}

// (connectionId), for a hello that JavaScript has seen before OpenSSL
void SkipHello(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) connection->observer<MessageTap>().SkipHello();
}

}  // namespace

void ExportMessageTap(Napi::Object exports) {
  Export<TapMessages>(exports, "tapMessages");
  Export<SkipHello>(exports, "skipHello");
}

}  // namespace tlscraft
