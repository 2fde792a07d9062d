#pragma once

#include "connection/output_filter.h"

namespace tlscraft {

// Marks off the part of a handshake that runs on a fiber, by making OpenSSL's writes "block":
// first the write of a Certificate whose key is asynchronous, then the flush of that flight.
// In between it keeps all output, since Node's BIO reports its allocations to V8.
class FlightGate : public OutputFilter {
 public:
  static FlightGate* InstallOn(SSL* ssl);

  bool stopped_at_certificate() const { return state_ == State::kStopped; }
  void BeginJob() { state_ = State::kInJob; }
  void EndJob();
  void DiscardOutput() { discard_ = true; }

 private:
  enum class State { kOpen, kStopped, kInJob };

  bool Write(ByteView bytes) override;
  void OnFlightBuffer(BIO* buffer) override;
  static long BeforeBufferCall(BIO* buffer, int operation, const char*, size_t, int command, long,
                               int result, size_t*);
  bool Blocks(int operation, int command);

  SSL* ssl_ = nullptr;
  BIO* buffer_ = nullptr;
  State state_ = State::kOpen;
  bool discard_ = false;
  Bytes held_;
};

}  // namespace tlscraft
