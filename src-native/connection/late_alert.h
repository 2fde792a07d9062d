#pragma once

#include "connection/connection.h"
#include "openssl/key_schedule.h"

namespace tlscraft {

// OpenSSL sends an alert only for a callback that fails at once. This makes the record for a
// refusal that comes later, in the form that the peer expects after the last output that it got.
class LateAlert : public Observer {
 public:
  static constexpr Kind kKind = kLateAlert;

  explicit LateAlert(Connection& connection) : ssl_(connection.ssl()) {}

  // Nothing that OpenSSL writes from now on will precede the alert.
  void MarkLastOutput();
  // Empty if no alert can be sent from where the handshake was.
  Bytes RecordFor(unsigned char description);
  void Forget() { secret_ = Secret(); }

  void OnInfo(int where) override;

 private:
  enum class Form { kNone, kPlain, kSealed, kSealedOnceKeyed };

  static void OnKeylog(const SSL* ssl, const char* line);
  void TakeKeylogSlot();

  SSL* ssl_;
  Form form_ = Form::kNone;
  // A client's handshake secret, or a server's first application secret.
  Secret secret_;
};

}  // namespace tlscraft
