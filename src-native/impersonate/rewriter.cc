// Replaces a client's ClientHello, in the transcript and on the wire, with JavaScript's version.
#include <utility>

#include "connection/connection.h"
#include "connection/pause.h"
#include "connection/refusal.h"
#include "exports.h"
#include "impersonate/application_settings.h"
#include "impersonate/binder.h"
#include "impersonate/flight_swap.h"
#include "impersonate/transcript.h"

namespace tlscraft {
namespace {

constexpr unsigned int kEchType = 0xfe0d;
// SSL_OP_ECH_GREASE
constexpr uint64_t kSendsGreaseEch = uint64_t{1} << 37;

Bytes Joined(Bytes first, ByteView second) {
  Extend(first, second);
  return first;
}

class Rewriter : public Observer {
 public:
  static constexpr Kind kKind = kRewriter;

  explicit Rewriter(Connection& connection) : connection_(connection) {}

  bool Install() {
    if (!swap_) swap_ = OutputFilter::Install<FlightSwap>(connection_.ssl());
    // A renegotiation's hello is encrypted before we could change it.
    SSL_set_options(connection_.ssl(), SSL_OP_NO_RENEGOTIATION);
    // OpenSSL 4 knows ECH, and refuses an answer to it unless it believes that it has sent one.
    if (SSL_extension_supported(kEchType)) SSL_set_options(connection_.ssl(), kSendsGreaseEch);
    return swap_ != nullptr;
  }

  void FollowTemplate(bool reports_answers) {
    has_template_ = true;
    reports_answers_ = reports_answers;
  }

  void EncloseHellos() {
    ech_ = Ech::kOffered;
    // A ticket of TLS 1.2 would go in the outer hello, and its session could not resume anyway.
    SSL_SESSION* session = SSL_get_session(connection_.ssl());
    if (session && SSL_SESSION_get_protocol_version(session) < TLS1_3_VERSION) {
      SSL_set_session(connection_.ssl(), nullptr);
    }
  }

  void OnInfo(int where) override {
    if (where & SSL_CB_HANDSHAKE_START) transcript_.Start();
    if (where & SSL_CB_EXIT) transcript_.Stop();
    if (where & SSL_CB_HANDSHAKE_DONE) {
      hello_ = last_answer_ = outer_transcript_ = Bytes();
      transcript_.Release();
    }
  }

  void OnMessage(Message& message) override {
    if (message.content_type == SSL3_RT_ALERT) {
      if (has_template_ && message.sent && !last_answer_.empty())
        ReportAnswer(message.bytes.data[1]);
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
  enum class Ech { kOff, kOffered, kRejected };

  // Null on success.
  const char* Rewrite(ByteView original) {
    SSL* ssl = connection_.ssl();
    bool resumes = false;
    std::vector<uint16_t> settings_types;
    hello_.clear();
    std::optional<Bytes> earlier = transcript_.Find(original);
    if (!earlier) return "OpenSSL's transcript was not found";
    // The handler answers with { hello, resumes, settingsTypes }, or with nothing if it failed.
    connection_.CallJavaScript(Handler::kRewriteHello, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, original), SSL_get_certificate(ssl) != nullptr);
      if (answer.IsUndefined()) return;
      resumes = BoolOf(FieldOf(answer, "resumes"));
      for (Napi::Value type : ElementsOf(FieldOf(answer, "settingsTypes"))) {
        settings_types.push_back(static_cast<uint16_t>(Uint32Of(type)));
      }
      hello_ = ViewOf(FieldOf(answer, "hello")).Copy();
    });
    if (hello_.empty()) return "it could not be built";
    ErrorQueueGuard guard;
    if (resumes && !RenewBinder(ssl, *earlier, original, hello_)) {
      return "its pre-shared key is not that of a resumed session";
    }
    Bytes transcript = Joined(*earlier, hello_);
    if (ech_ != Ech::kOff && !Enclose(*earlier)) return "it could not be encrypted";
    bool replaced = transcript_.Replace(ech_ == Ech::kRejected ? outer_transcript_ : transcript) &&
                    swap_->ReplaceWithHello(hello_);
    if (!settings_types.empty() && ech_ != Ech::kRejected) {
      connection_.observer<ApplicationSettings>().Offer(swap_, std::move(settings_types),
                                                        std::move(transcript));
    }
    return replaced ? nullptr : "out of memory";
  }

  // The handler answers with the outer hello, which is what goes on the wire.
  bool Enclose(const Bytes& earlier) {
    Bytes inner = std::exchange(hello_, {});
    connection_.CallJavaScript(Handler::kEncloseHello, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, inner), ToBuffer(env, earlier));
      if (!answer.IsUndefined()) hello_ = ViewOf(answer).Copy();
    });
    outer_transcript_ = Joined(earlier, hello_);
    return !hello_.empty();
  }

  // The handler answers with whether the server took the inner hello, or with nothing if it failed.
  void CheckEch(const Message& message) {
    std::optional<bool> accepted;
    connection_.CallJavaScript(Handler::kEchAnswer, [&](Napi::Env env, auto call) {
      Napi::Value answer = call(ToBuffer(env, message.bytes));
      if (!answer.IsUndefined()) accepted = BoolOf(answer);
    });
    SSL* ssl = connection_.ssl();
    if (!accepted) return CutOff(ssl);
    if (*accepted || !message.Is(SSL3_MT_SERVER_HELLO)) return;
    ech_ = Ech::kRejected;
    SSL_certs_clear(ssl);
    if (auto* settings = connection_.FindObserver<ApplicationSettings>()) settings->Withdraw();
    // OpenSSL has put a ServerHello into its transcript by now, and a HelloRetryRequest not yet.
    bool swapped = message.IsRetryRequest()
                       ? transcript_.Replace(outer_transcript_)
                       : transcript_.Replace(Joined(outer_transcript_, message.bytes)) &&
                             connection_.observer<Pause>().BeginForGood();
    if (!swapped) Fail("out of memory");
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
    bool tells_of_ech = message.Is(SSL3_MT_SERVER_HELLO) ||
                        (ech_ == Ech::kRejected && message.Is(SSL3_MT_ENCRYPTED_EXTENSIONS));
    if (ech_ != Ech::kOff && tells_of_ech) CheckEch(message);
    if (message.IsRetryRequest()) {
      swap_->Withhold(SSL3_RT_HANDSHAKE);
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
  FlightSwap* swap_ = nullptr;
  TranscriptFinder transcript_;
  bool has_template_ = false;
  bool reports_answers_ = false;
  Ech ech_ = Ech::kOff;
  Bytes hello_;
  Bytes outer_transcript_;
  Bytes last_answer_;
};

// (connectionId, purpose), where purpose is "rewrite", "reportAnswers" or "enclose"
void RewriteHellos(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  auto& rewriter = connection->observer<Rewriter>();
  Check(info.Env(), rewriter.Install(), "BIO_new");
  std::string purpose = StringOf(info[1]);
  if (purpose == "enclose") return rewriter.EncloseHellos();
  rewriter.FollowTemplate(purpose == "reportAnswers");
}

}  // namespace

void ExportRewriter(Napi::Object exports) { Export<RewriteHellos>(exports, "rewriteHellos"); }

}  // namespace tlscraft
