#pragma once

#include "connection/output_filter.h"

namespace tlscraft {

// Keeps OpenSSL's own ClientHello off the wire. It swallows handshake records from the start, and
// again after Withhold, until Send gives their replacement. Other records pass.
class HelloSwap : public OutputFilter {
 public:
  void Withhold() { withholding_ = true; }
  bool Send(const Bytes& hello);

 private:
  bool Write(ByteView bytes) override;
  void OnFlightBuffer(BIO* buffer) override { buffer_ = buffer; }

  BIO* buffer_ = nullptr;
  bool withholding_ = true;
  // OpenSSL's record version, which differs between the first hello and the second.
  unsigned char minor_version_ = 1;
  Bytes partial_record_;
};

}  // namespace tlscraft
