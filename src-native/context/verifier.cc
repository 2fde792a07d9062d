// Lets JavaScript overrule the verification of a peer's certificate.
//
// The context's certificate callback would be simpler, but newer Nodes keep a check of their own
// there, and it cannot be read back. The connection's verify callback is told of each step and not
// of the end. So at the first step we verify the chain apart, to its end, and ask with that.
#include <algorithm>

#include "connection/connection.h"
#include "connection/session_name.h"
#include "exports.h"
#include "openssl/pointers.h"
#include "openssl/verification.h"

namespace tlscraft {
namespace {

class Verifier : public Observer {
 public:
  static constexpr Kind kKind = kVerifier;

  explicit Verifier(Connection& connection) : connection_(connection) {}

  void TakeSlot() {
    SSL* ssl = connection_.ssl();
    if (SSL_get_verify_callback(ssl) != OnStep) previous_ = SSL_get_verify_callback(ssl);
    SSL_set_verify(ssl, SSL_get_verify_mode(ssl), OnStep);
  }

  // For listeners that accept after OpenSSL has gone on with its own verdict.
  void Excuse() {
    SSL* ssl = connection_.ssl();
    if (!excusable_ || SSL_get_verify_result(ssl) == X509_V_OK) return;
    SSL_set_verify_result(ssl, X509_V_OK);
    SessionName::SetExcused(ssl, true);
  }

  void OnInfo(int) override { decision_.reset(); }

 private:
  // Any other decision is the X509_V_ERR_ that refuses.
  static constexpr int kAccept = X509_V_OK;
  static constexpr int kKeepVerdict = -1;

  static int OnStep(int ok, X509_STORE_CTX* context) {
    X509_STORE_CTX* parent = X509_STORE_CTX_get0_parent_ctx(context);
    auto* ssl = static_cast<SSL*>(X509_STORE_CTX_get_ex_data(parent ? parent : context,
                                                             SSL_get_ex_data_X509_STORE_CTX_idx()));
    int proceed = 1;
    Connection::ForEachObserver<Verifier>(
        ssl, [&](Verifier& verifier) { proceed = proceed && verifier.Step(ok, context); });
    return proceed;
  }

  int Step(int ok, X509_STORE_CTX* context) {
    if (!X509_STORE_CTX_get0_parent_ctx(context) && !Judge(ok, context)) {
      // A client ignores a failure in Node's mode, SSL_VERIFY_NONE.
      SSL* ssl = connection_.ssl();
      SSL_set_verify(ssl, SSL_get_verify_mode(ssl) | SSL_VERIFY_PEER, nullptr);
      return 0;
    }
    return previous_ ? previous_(ok, context) : 1;
  }

  // Sets the error that stands after this step. False ends the handshake.
  bool Judge(int ok, X509_STORE_CTX* context) {
    if (!decision_) decision_ = AskAboutCopy(context);
    if (Fault fault = Fault::CurrentOf(context);
        !ok && *decision_ <= kAccept && !TakeShown(fault)) {
      // Node adds a fault of its own for a compromised CA. The listeners may refuse, and not
      // excuse.
      shown_.push_back(fault);
      excusable_ = false;
      int second = Ask(X509_STORE_CTX_get0_chain(context));
      decision_ = second > kAccept ? second : kKeepVerdict;
    }
    if (*decision_ != kKeepVerdict) X509_STORE_CTX_set_error(context, *decision_);
    return *decision_ <= kAccept;
  }

  bool TakeShown(Fault fault) {
    auto found = std::find(expected_.begin(), expected_.end(), fault);
    if (found == expected_.end()) return false;
    expected_.erase(found);
    return true;
  }

  int AskAboutCopy(X509_STORE_CTX* original) {
    ErrorQueueGuard guard;
    excusable_ = true;
    SessionName::SetExcused(connection_.ssl(), false);
    StoreContextPointer copy(X509_STORE_CTX_new());
    bool ready = copy &&
                 X509_STORE_CTX_init(copy.get(), X509_STORE_CTX_get0_store(original),
                                     X509_STORE_CTX_get0_cert(original),
                                     X509_STORE_CTX_get0_untrusted(original)) &&
                 X509_VERIFY_PARAM_set1(X509_STORE_CTX_get0_param(copy.get()),
                                        X509_STORE_CTX_get0_param(original));
    if (!ready) return X509_V_ERR_INVALID_CALL;
    expected_ = shown_ = VerifyToEnd(copy.get());
    return Ask(X509_STORE_CTX_get0_chain(copy.get()));
  }

  int Ask(STACK_OF(X509) * chain) {
    int decision = X509_V_ERR_INVALID_CALL;
    connection_.CallJavaScript(Handler::kVerifyCertificate, [&](Napi::Env env, auto call) {
      decision = call(ToReport(env, chain, shown_)).template As<Napi::Number>().Int32Value();
    });
    return decision;
  }

  Connection& connection_;
  SSL_verify_cb previous_ = nullptr;
  std::optional<int> decision_;
  bool excusable_ = false;
  std::vector<Fault> shown_;
  // Those of them that the real verification has yet to meet.
  std::vector<Fault> expected_;
};

// (connectionId) => the report, without a chain, of the verdict that stands
Napi::Value SessionVerdict(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  int verdict = connection ? SSL_get_verify_result(connection->ssl()) : X509_V_ERR_INVALID_CALL;
  std::vector<Fault> faults;
  if (verdict != X509_V_OK) faults.push_back({verdict, 0});
  return ToReport(info.Env(), nullptr, faults);
}

// SSL_set_verify: (connectionId)
void TakeVerifySlot(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (connection) connection->observer<Verifier>().TakeSlot();
}

// (connectionId)
void ExcuseChain(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) connection->observer<Verifier>().Excuse();
}

}  // namespace

void ExportVerifier(Napi::Object exports) {
  Export<TakeVerifySlot>(exports, "takeVerifySlot");
  Export<ExcuseChain>(exports, "excuseChain");
  Export<SessionVerdict>(exports, "sessionVerdict");
}

}  // namespace tlscraft
