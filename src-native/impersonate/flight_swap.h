#pragma once

#include "connection/output_filter.h"

namespace tlscraft {

// Keeps a flight of OpenSSL's off the wire. It swallows handshake records from the start, and those
// of one type after Withhold, until their replacement is given. Other records pass.
class FlightSwap : public OutputFilter {
 public:
  void Withhold(unsigned char record_type) { withheld_type_ = record_type; }
  bool ReplaceWithHello(const Bytes& hello);
  bool ReplaceWithRecords(Bytes records);

 private:
  bool Write(ByteView bytes) override;
  bool Flush() override;
  void OnFlightBuffer(BIO* buffer) override { buffer_ = buffer; }
  bool SwallowBuffered();

  BIO* buffer_ = nullptr;
  std::optional<unsigned char> withheld_type_ = SSL3_RT_HANDSHAKE;
  // OpenSSL's record version, which differs between the first hello and the second.
  unsigned char minor_version_ = 1;
  Bytes partial_record_;
  // It goes out when OpenSSL flushes, so that a listener can still hold or refuse it.
  Bytes replacement_;
};

}  // namespace tlscraft
