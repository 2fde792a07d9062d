// Replaces a client's ClientHello, in the transcript and on the wire, with JavaScript's version.
#include <cstring>

#include "connection/connection.h"
#include "connection/refusal.h"
#include "exports.h"
#include "impersonate/binder.h"
#include "impersonate/hello_swap.h"
#include "impersonate/transcript.h"

namespace tlscraft {
namespace {

bool IsRetryRequest(const Message& message) {
  // RFC 8446, 4.1.3: the random of a HelloRetryRequest.
  static constexpr char kRandom[] =
      "\xcf\x21\xad\x74\xe5\x9a\x61\x11\xbe\x1d\x8c\x02\x1e\x65\xb8\x91"
      "\xc2\xa2\x11\x16\x7a\xbb\x8c\x5e\x07\x9e\x09\xe2\xc8\xa8\x33\x9c";
  return message.Is(SSL3_MT_SERVER_HELLO) && message.bytes.size >= 38 &&
         std::memcmp(message.bytes.data + 6, kRandom, 32) == 0;
}

class Rewriter : public Observer {
 public:
  static constexpr Kind kKind = kRewriter;

  explicit Rewriter(Connection& connection) : connection_(connection) {}

  bool Install(bool reports_answers) {
    reports_answers_ = reports_answers;
    swap_ = OutputFilter::Install<HelloSwap>(connection_.ssl());
    // A renegotiation's hello is encrypted before we could change it.
    SSL_set_options(connection_.ssl(), SSL_OP_NO_RENEGOTIATION);
    return swap_ != nullptr;
  }

  void OnInfo(int where) override {
    if (where & SSL_CB_HANDSHAKE_START) transcript_.Start();
    if (where & SSL_CB_EXIT) transcript_.Stop();
    if (where & SSL_CB_HANDSHAKE_DONE) hello_ = last_answer_ = Bytes();
  }

  void OnMessage(Message& message) override {
    if (message.content_type == SSL3_RT_ALERT) {
      if (message.sent && !last_answer_.empty()) ReportAnswer(message.bytes.data[1]);
    } else if (!message.sent) {
      OnAnswer(message);
    } else if (message.Is(SSL3_MT_CLIENT_HELLO)) {
      const char* problem = Rewrite(message.bytes);
      transcript_.Stop();
      if (problem) return Fail(problem);
      message.bytes = hello_;
    }
  }

 private:
  // Null on success.
  const char* Rewrite(ByteView original) {
    bool resumes = false;
    hello_.clear();
    std::optional<Bytes> earlier = transcript_.Find(original);
    if (!earlier) return "OpenSSL's transcript was not found";
    // The handler answers with { hello, resumes }, or with nothing if it failed.
    connection_.CallJavaScript(Handler::kRewriteHello, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, original));
      if (answer.IsUndefined()) return;
      Napi::Object result = answer.template As<Napi::Object>();
      resumes = BoolOf(result.Get("resumes"));
      hello_ = ViewOf(result.Get("hello")).Copy();
    });
    if (hello_.empty()) return "it could not be built";
    ErrorQueueGuard guard;
    if (resumes && !RenewBinder(connection_.ssl(), *earlier, original, hello_)) {
      return "its pre-shared key is not that of a resumed session";
    }
    return transcript_.Replace(*earlier, hello_) && swap_->Send(hello_) ? nullptr : "out of memory";
  }

  void Fail(const std::string& problem) {
    Abort(connection_, "REWRITE_FAILED", "The ClientHello could not be rewritten: " + problem);
  }

  // Kept, so that JavaScript can say what OpenSSL objected to, if it does.
  void OnAnswer(const Message& message) {
    if (message.Is(SSL3_MT_HELLO_REQUEST)) {
      connection_.CallJavaScript(Handler::kRenegotiationRefused,
                                 [](Napi::Env, auto call) { call(); });
    }
    if (hello_.empty()) return;
    last_answer_.assign(message.bytes.data, message.bytes.data + message.bytes.size);
    if (IsRetryRequest(message)) {
      swap_->Withhold();
      transcript_.Start();
    }
    if (reports_answers_) ReportAnswer(0);
  }

  // The handler answers with a limit for the size of our records, or 0 to end the connection.
  void ReportAnswer(int alert) {
    std::optional<uint32_t> limit = 0;
    connection_.CallJavaScript(Handler::kServerAnswer, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, last_answer_), alert);
      limit = answer.IsUndefined() ? std::nullopt : std::optional(Uint32Of(answer));
    });
    if (!limit || alert != 0) return;
    if (*limit == 0 || !SSL_set_max_send_fragment(connection_.ssl(), *limit)) {
      CutOff(connection_.ssl());
    }
  }

  Connection& connection_;
  HelloSwap* swap_ = nullptr;
  TranscriptFinder transcript_;
  bool reports_answers_ = false;
  Bytes hello_;
  Bytes last_answer_;
};

// (connectionId, reportsAnswers)
void RewriteHellos(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  Check(info.Env(), connection->observer<Rewriter>().Install(BoolOf(info[1])), "BIO_new");
}

}  // namespace

void ExportRewriter(Napi::Object exports) { Export<RewriteHellos>(exports, "rewriteHellos"); }

}  // namespace tlscraft
