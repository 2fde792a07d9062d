#include "connection/pause.h"

#include <utility>

#include "connection/late_alert.h"
#include "connection/output_filter.h"
#include "connection/refusal.h"
#include "exports.h"
#include "openssl/handshake.h"

namespace tlscraft {

class Pause::HeldOutput : public OutputFilter {
 public:
  static constexpr bool kGoesLast = true;

  void Hold() { holding_ = true; }
  void Release() {
    holding_ = false;
    Forward(std::exchange(held_, {}));
  }
  void Replace(const Bytes& bytes) {
    held_ = Bytes();
    Forward(bytes);
  }

 private:
  bool Write(ByteView bytes) override {
    if (!holding_) return Forward(bytes);
    Extend(held_, bytes);
    return true;
  }

  bool holding_ = false;
  Bytes held_;
};

bool Pause::InstallInputGate() {
  if (!input_) input_ = InputGate::Install(connection_.ssl(), [this] { return MayRead(); });
  return input_ != nullptr;
}

bool Pause::AwaitHello() {
  awaits_hello_ = before_hello_ = true;
  return InstallInputGate();
}

// The handler answers with whether it wants more.
void Pause::ShowInput() {
  if (!awaits_hello_) return;
  ByteView input = input_->Preview();
  if (input.size == 0) return;
  bool answered = connection_.CallJavaScript(Handler::kHelloInput, [&](Napi::Env env, auto call) {
    awaits_hello_ = BoolOf(call(ToBuffer(env, input)));
  });
  if (answered) return;
  awaits_hello_ = false;
  Refuse(SSL_AD_INTERNAL_ERROR);
}

bool Pause::MayRead() {
  ShowInput();
  if (awaits_hello_) return false;
  if (!paused_) {
    before_hello_ = false;
    return true;
  }
  // A TLS 1.3 peer does not wait for us after its Finished. Only once that has been read can its
  // data be told from a flood.
  SSL* ssl = connection_.ssl();
  if (SSL_in_init(ssl)) return !before_hello_ && SSL_version(ssl) == TLS1_3_VERSION;
  ReportBacklog();
  return false;
}

void Pause::ReportBacklog() {
  size_t size = input_ ? input_->backlog() : 0;
  if (size == 0) return;
  bool finished = SSL_is_init_finished(connection_.ssl());
  connection_.CallJavaScript(Handler::kBacklog,
                             [&](Napi::Env, auto call) { call(size, finished); });
}

// A client must not sign for a server that it may yet refuse. Node's callback is for servers only.
int Pause::BeforeClientCertificate(SSL* ssl, void*) {
  bool waits = false;
  Connection::ForEachObserver<Pause>(
      ssl, [&](Pause& each) { waits |= each.paused_ && !each.for_good_; });
  return waits ? -1 : 1;
}

bool Pause::Begin() {
  if (std::exchange(paused_, true)) return true;
  SSL* ssl = connection_.ssl();
  if (!output_) output_ = OutputFilter::Install<HeldOutput>(ssl);
  if (!output_ || !InstallInputGate()) return false;
  output_->Hold();
  connection_.observer<LateAlert>().MarkLastOutput();
  if (!SSL_is_server(ssl)) SSL_set_cert_cb(ssl, BeforeClientCertificate, nullptr);
  return true;
}

bool Pause::BeginForGood() {
  for_good_ = true;
  return Begin();
}

void Pause::End() {
  if (for_good_ || !std::exchange(paused_, false)) return;
  SSL* ssl = connection_.ssl();
  output_->Release();
  if (SSL_is_init_finished(ssl)) connection_.observer<LateAlert>().Forget();
  size_t tickets = std::exchange(tickets_put_off_, 0);
  if (tickets == 0) return;
  SSL_set_num_tickets(ssl, tickets);
  // As OpenSSL does, a resumed session gets one.
  for (size_t left = SSL_session_reused(ssl) ? 1 : tickets; left > 0; left--)
    SSL_new_session_ticket(ssl);
}

void Pause::Refuse(unsigned char alert) {
  Bytes record =
      BeginForGood() && output_ ? connection_.observer<LateAlert>().RecordFor(alert) : Bytes();
  if (output_) output_->Replace(record);
  CutOff(connection_.ssl());
  const unsigned char content[] = {SSL3_AL_FATAL, alert};
  Message sent{true, SSL3_RT_ALERT, {content, sizeof(content)}};
  if (!record.empty()) connection_.Dispatch(sent);
}

void Pause::OnInfo(int where) {
  if (!paused_) return;
  SSL* ssl = connection_.ssl();
  if (where & SSL_CB_EXIT) ReportBacklog();
  // A ticket would carry a verdict that is not final.
  if (SSL_is_server(ssl) && SSL_version(ssl) == TLS1_3_VERSION && HasVerifiedFinished(ssl, where)) {
    tickets_put_off_ = SSL_get_num_tickets(ssl);
    SSL_set_num_tickets(ssl, 0);
  }
}

namespace {

// Each takes the connection's id first.
template <bool (Pause::*start)()>
void Start(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (connection) Check(info.Env(), (connection->observer<Pause>().*start)(), "BIO_new");
}

template <void (Pause::*step)()>
void Step(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) (connection->observer<Pause>().*step)();
}

// (connectionId, alert)
void RefuseLate(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (connection)
    connection->observer<Pause>().Refuse(static_cast<unsigned char>(Uint32Of(info[1])));
}

void PrepareLateAlert(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) connection->observer<LateAlert>();
}

}  // namespace

void ExportPause(Napi::Object exports) {
  Export<Start<&Pause::AwaitHello>>(exports, "awaitHello");
  Export<Step<&Pause::ShowInput>>(exports, "showInput");
  Export<Start<&Pause::Begin>>(exports, "pause");
  Export<Step<&Pause::End>>(exports, "unpause");
  Export<RefuseLate>(exports, "refuseLate");
  Export<PrepareLateAlert>(exports, "prepareLateAlert");
}

}  // namespace tlscraft
