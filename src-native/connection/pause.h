#pragma once

#include "connection/connection.h"
#include "connection/input_gate.h"

namespace tlscraft {

// Keeps a handshake from the peer while JavaScript waits for a callback's answer. OpenSSL cannot
// stop in the middle of its input, so it runs on as far as it can, and its output is held.
class Pause : public Observer {
 public:
  static constexpr Kind kKind = kPause;

  explicit Pause(Connection& connection) : connection_(connection) {}

  // Shows a server's input to JavaScript before OpenSSL, until JavaScript has the hello.
  bool AwaitHello();
  void ShowInput();

  // False if memory runs out.
  bool Begin();
  // For a handshake that is only finished to learn who the peer is. End does not undo it.
  bool BeginForGood();
  void End();
  // Drops what was held, sends the alert in its place, and cuts off.
  void Refuse(unsigned char alert);

  void OnInfo(int where) override;

 private:
  class HeldOutput;

  static int BeforeClientCertificate(SSL* ssl, void*);
  bool InstallInputGate();
  bool MayRead();
  void ReportBacklog();

  Connection& connection_;
  InputGate* input_ = nullptr;
  HeldOutput* output_ = nullptr;
  bool paused_ = false;
  bool for_good_ = false;
  bool awaits_hello_ = false;
  // Until OpenSSL gets its first byte.
  bool before_hello_ = false;
  size_t tickets_put_off_ = 0;
};

}  // namespace tlscraft
