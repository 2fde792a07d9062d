#include "keys/handshake_signer.h"

#include <openssl/err.h>

#include <cstring>
#include <utility>

namespace tlscraft {
namespace {

constexpr size_t kMaxInputWhileWaiting = 4 << 20;

// A provider is not told which SSL is signing, but the info callback runs before each message.
thread_local SSL* current_ssl = nullptr;
thread_local HandshakeSigner* signer_on_fiber = nullptr;

}  // namespace

HandshakeSigner::~HandshakeSigner() {
  if (current_ssl == connection_.ssl()) current_ssl = nullptr;
}

Bytes HandshakeSigner::SignForCurrentHandshake(const CallbackKey& key,
                                               const SignatureRequest& request) {
  SSL* ssl = std::exchange(current_ssl, nullptr);
  Connection* connection = ssl && UnwrapCallbackKey(SSL_get_privatekey(ssl)) == &key
                               ? Connection::Find(ssl, key.instance_id)
                               : nullptr;
  if (!connection) {
    ERR_raise_data(ERR_LIB_SSL, SSL_R_CALLBACK_FAILED,
                   "tlscraft's key is on a socket it never saw");
    return {};
  }
  auto& signer = connection->observer<HandshakeSigner>();
  return key.asynchronous ? signer.WaitOnFiber(key, request) : signer.AskJavaScript(key, request);
}

// The handler answers with the signature, or with nothing if it failed or will call Finish.
Bytes HandshakeSigner::AskJavaScript(const CallbackKey& key, const SignatureRequest& request) {
  Bytes signature;
  connection_.CallJavaScript(Handler::kSignHandshake, [&](Napi::Env env, auto call) {
    Napi::Object fields = Napi::Object::New(env);
    fields.Set("data", ToBuffer(env, request.data));
    fields.Set("digest", request.digest);
    fields.Set("pss", request.pss);
    Napi::Value answer = call(key.id, fields);
    if (!answer.IsUndefined()) signature = ViewOf(answer).Copy();
  });
  return signature;
}

Bytes HandshakeSigner::WaitOnFiber(const CallbackKey& key, const SignatureRequest& request) {
  if (!waiting_ssl_ || !ASYNC_get_current_job()) return {};
  key_ = &key;
  request_ = &request;
  // Node's reads and writes resume the job too. They must find it where it was.
  while (!answer_) {
    ASYNC_pause_job();
    // Node goes on buffering what the peer sends while OpenSSL reads none of it.
    if (!answer_ && BIO_ctrl_pending(SSL_get_rbio(connection_.ssl())) > kMaxInputWhileWaiting) {
      ERR_raise(ERR_LIB_SSL, SSL_R_EXCESSIVE_MESSAGE_SIZE);
      answer_ = Bytes();
    }
  }
  request_ = nullptr;
  return *std::exchange(answer_, std::nullopt);
}

bool HandshakeSigner::PrepareToWait() {
  if (!gate_) gate_ = FlightGate::InstallOn(connection_.ssl());
  return gate_ != nullptr;
}

void HandshakeSigner::OnInfo(int where) {
  SSL* ssl = connection_.ssl();
  if (where & SSL_CB_LOOP) {
    const CallbackKey* key =
        SSL_is_server(ssl) ? nullptr : UnwrapCallbackKey(SSL_get_privatekey(ssl));
    if (key && key->lacks_pss && SSL_version(ssl) == TLS1_3_VERSION &&
        std::strcmp(SSL_state_string(ssl), "TRCR") == 0) {
      // OpenSSL would go on without a certificate, and hide the reason.
      connection_.CallJavaScript(Handler::kNoSignatureScheme, [](Napi::Env, auto call) { call(); });
    }
    current_ssl = ssl;
  } else if (where & SSL_CB_EXIT) {
    current_ssl = nullptr;
    // Not later: OpenSSL refuses Node's next write while the Certificate's is unfinished.
    if (gate_ && gate_->stopped_at_certificate()) StartJob();
  }
}

void HandshakeSigner::StartJob() {
  waiting_ssl_ = Share(connection_.ssl());
  SSL_set_mode(connection_.ssl(), SSL_MODE_ASYNC);
  gate_->BeginJob();
  bool succeeded = RunJob();
  if (request_) {
    AskJavaScript(*key_, *request_);
  } else {
    // The flight had no signature in it, as when a client has no suitable certificate.
    connection_.CallJavaScript(Handler::kResumeHandshake,
                               [&](Napi::Env, auto call) { call(succeeded); });
  }
}

bool HandshakeSigner::Finish(Bytes signature) {
  if (!request_) {
    // A job that gave up inside one of Node's calls has left its reference behind.
    waiting_ssl_.reset();
    return false;
  }
  answer_ = std::move(signature);
  return RunJob();
}

bool HandshakeSigner::RunJob() {
  SSL* ssl = connection_.ssl();
  SSL_CTX* context = SSL_get_SSL_CTX(ssl);
  node_keylog_ = SSL_CTX_get_keylog_callback(context);
  if (node_keylog_) SSL_CTX_set_keylog_callback(context, DeferKeylog);
  signer_on_fiber = this;
  int outcome = SSL_get_error(ssl, SSL_do_handshake(ssl));
  signer_on_fiber = nullptr;
  SSL_CTX_set_keylog_callback(context, node_keylog_);

  if (outcome != SSL_ERROR_WANT_ASYNC) {
    SSL_clear_mode(ssl, SSL_MODE_ASYNC);
    gate_->EndJob();
    // Callers hold a reference of their own, or are inside Node's call.
    waiting_ssl_.reset();
  }
  connection_.RunDeferred();
  return outcome == SSL_ERROR_WANT_ASYNC || outcome == SSL_ERROR_WANT_WRITE;
}

void HandshakeSigner::DeferKeylog(const SSL* ssl, const char* line) {
  signer_on_fiber->connection_.OnMainStack(
      [ssl, keylog = signer_on_fiber->node_keylog_, copy = std::string(line)] {
        keylog(ssl, copy.c_str());
      });
}

void HandshakeSigner::OnDetach() {
  if (!waiting_ssl_) return;
  ErrorQueueGuard guard;
  // Node's side of the connection may be gone, and its trace BIO with it.
  SSL_set_msg_callback(connection_.ssl(), nullptr);
  gate_->DiscardOutput();
  Finish({});
}

}  // namespace tlscraft
