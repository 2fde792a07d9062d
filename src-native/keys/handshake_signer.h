#pragma once

#include <optional>

#include "connection/connection.h"
#include "keys/callback_key.h"
#include "keys/flight_gate.h"
#include "keys/signature_request.h"

namespace tlscraft {

// Takes a connection's signature requests to JavaScript.
//
// To wait for an answer, OpenSSL must run on a fiber (an ASYNC job), where V8 may not be entered.
// So only the stretch from the Certificate's write to the end of its flight runs there: Node has no
// callback in it but keylog, which is deferred. FlightGate stops OpenSSL at both ends.
class HandshakeSigner : public Observer {
 public:
  static constexpr Kind kKind = kSigner;

  explicit HandshakeSigner(Connection& connection) : connection_(connection) {}
  ~HandshakeSigner() override;

  // For the handshake that this thread is running. Empty on failure.
  static Bytes SignForCurrentHandshake(const CallbackKey& key, const SignatureRequest& request);

  // Needed before a handshake with an asynchronous key. False if memory runs out.
  bool PrepareToWait();
  // Lets a waiting handshake go on, or fail if `signature` is empty. False if it failed.
  bool Finish(Bytes signature);

  void OnInfo(int where) override;
  void OnDetach() override;

 private:
  static void DeferKeylog(const SSL* ssl, const char* line);
  Bytes AskJavaScript(const CallbackKey& key, const SignatureRequest& request);
  Bytes WaitOnFiber(const CallbackKey& key, const SignatureRequest& request);
  void StartJob();
  bool RunJob();

  Connection& connection_;
  FlightGate* gate_ = nullptr;
  // Set while a job exists. Freeing the SSL under it would leak the job and its stack.
  SslPointer waiting_ssl_;
  // These point into the paused job's stack.
  const CallbackKey* key_ = nullptr;
  const SignatureRequest* request_ = nullptr;
  std::optional<Bytes> answer_;
  SSL_CTX_keylog_cb_func node_keylog_ = nullptr;
};

}  // namespace tlscraft
