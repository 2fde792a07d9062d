#pragma once

#include "connection/connection.h"
#include "impersonate/flight_swap.h"
#include "openssl/key_schedule.h"

namespace tlscraft {

// ALPS: if the server takes it up, the client's last flight starts with an EncryptedExtensions.
// OpenSSL cannot send one, so that flight is replaced, and so is the key of each ticket after it.
class ApplicationSettings : public Observer {
 public:
  static constexpr Kind kKind = kApplicationSettings;

  explicit ApplicationSettings(Connection& connection) : connection_(connection) {}

  // `transcript` ends with the hello that has extensions of these types.
  void Offer(FlightSwap* swap, std::vector<uint16_t> types, Bytes transcript);
  void Withdraw();

  void OnInfo(int where) override;
  void OnMessage(Message& message) override;

 private:
  enum class Stage { kOff, kOffered, kAgreed, kFinished };

  void OnEncryptedExtensions(ByteView message);
  bool DeriveSecrets(ByteView server_share);
  bool ReplaceFlight(ByteView finished);
  void OnTicket(ByteView message);
  static int RepairSession(SSL* ssl, SSL_SESSION* session);
  void Fail();

  Connection& connection_;
  FlightSwap* swap_ = nullptr;
  Stage stage_ = Stage::kOff;
  std::vector<uint16_t> types_;
  // Up to the server's last message.
  Bytes transcript_;
  Bytes server_hello_;
  Bytes own_settings_;
  // What OpenSSL sends before its Finished: an empty Certificate, if it was asked for one.
  Bytes own_messages_;
  Secret traffic_secret_, master_secret_, resumption_secret_, ticket_key_;
};

}  // namespace tlscraft
