// Lets JavaScript overrule the verification of a peer's certificate.
//
// The context's certificate callback would be simpler, but newer Nodes keep a check of their own
// there, and it cannot be read back. The connection's verify callback is told of each step and not
// of the end. So at the first step we verify the chain apart, to its end, and ask with that.
#include "connection/connection.h"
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
    if (!X509_STORE_CTX_get0_parent_ctx(context)) {
      if (!decision_) decision_ = Ask(context);
      if (*decision_ != kKeepVerdict) X509_STORE_CTX_set_error(context, *decision_);
      if (*decision_ > kAccept) {
        // A client ignores a failure in Node's mode, SSL_VERIFY_NONE.
        SSL* ssl = connection_.ssl();
        SSL_set_verify(ssl, SSL_get_verify_mode(ssl) | SSL_VERIFY_PEER, nullptr);
        return 0;
      }
    }
    return previous_ ? previous_(ok, context) : 1;
  }

  int Ask(X509_STORE_CTX* original) {
    int decision = X509_V_ERR_INVALID_CALL;
    connection_.CallJavaScript(Handler::kVerifyCertificate, [&](Napi::Env env, auto call) {
      StoreContextPointer copy(X509_STORE_CTX_new());
      bool ready = copy &&
                   X509_STORE_CTX_init(copy.get(), X509_STORE_CTX_get0_store(original),
                                       X509_STORE_CTX_get0_cert(original),
                                       X509_STORE_CTX_get0_untrusted(original)) &&
                   X509_VERIFY_PARAM_set1(X509_STORE_CTX_get0_param(copy.get()),
                                          X509_STORE_CTX_get0_param(original));
      Check(env, ready, "X509_STORE_CTX_init");
      decision = call(VerifyAndReport(env, copy.get())).template As<Napi::Number>().Int32Value();
    });
    return decision;
  }

  Connection& connection_;
  SSL_verify_cb previous_ = nullptr;
  std::optional<int> decision_;
};

// SSL_set_verify: (connectionId)
void TakeVerifySlot(const Napi::CallbackInfo& info) {
  Connection* connection = Instance::Of(info.Env()).FindConnection(info[0]);
  if (connection) connection->observer<Verifier>().TakeSlot();
}

}  // namespace

void ExportVerifier(Napi::Object exports) { Export<TakeVerifySlot>(exports, "takeVerifySlot"); }

}  // namespace tlscraft
