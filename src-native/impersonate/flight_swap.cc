#include "impersonate/flight_swap.h"

#include <algorithm>
#include <utility>

namespace tlscraft {

bool FlightSwap::Write(ByteView bytes) {
  if (!withheld_type_) return Flush() && Forward(bytes);
  Bytes& pending = partial_record_;
  Extend(pending, bytes);
  while (pending.size() >= SSL3_RT_HEADER_LENGTH) {
    size_t size = SSL3_RT_HEADER_LENGTH + (pending[3] << 8 | pending[4]);
    if (pending.size() < size) break;
    if (pending[0] == withheld_type_) {
      minor_version_ = pending[2];
    } else if (!Forward({pending.data(), size})) {
      return false;
    }
    pending.erase(pending.begin(), pending.begin() + size);
  }
  return true;
}

bool FlightSwap::Flush() { return Forward(std::exchange(replacement_, {})); }

// What is being replaced is still in OpenSSL's buffer, behind any ChangeCipherSpec.
bool FlightSwap::SwallowBuffered() {
  return buffer_ && BIO_flush(buffer_) == 1 && std::exchange(partial_record_, {}).empty();
}

bool FlightSwap::ReplaceWithRecords(Bytes records) {
  if (!SwallowBuffered()) return false;
  replacement_ = std::move(records);
  withheld_type_.reset();
  return true;
}

bool FlightSwap::ReplaceWithHello(const Bytes& hello) {
  if (!SwallowBuffered()) return false;
  Bytes records;
  for (size_t at = 0; at < hello.size(); at += SSL3_RT_MAX_PLAIN_LENGTH) {
    size_t size = std::min<size_t>(hello.size() - at, SSL3_RT_MAX_PLAIN_LENGTH);
    for (size_t byte :
         {size_t{SSL3_RT_HANDSHAKE}, size_t{3}, size_t{minor_version_}, size >> 8, size}) {
      records.push_back(static_cast<unsigned char>(byte));
    }
    Extend(records, {hello.data() + at, size});
  }
  return ReplaceWithRecords(std::move(records));
}

}  // namespace tlscraft
