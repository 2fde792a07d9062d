#include "impersonate/hello_swap.h"

#include <algorithm>
#include <utility>

namespace tlscraft {

bool HelloSwap::Write(ByteView bytes) {
  if (!withholding_) return Forward(bytes);
  Bytes& pending = partial_record_;
  pending.insert(pending.end(), bytes.data, bytes.data + bytes.size);
  while (pending.size() >= SSL3_RT_HEADER_LENGTH) {
    size_t size = SSL3_RT_HEADER_LENGTH + (pending[3] << 8 | pending[4]);
    if (pending.size() < size) break;
    if (pending[0] == SSL3_RT_HANDSHAKE) {
      minor_version_ = pending[2];
    } else if (!Forward({pending.data(), size})) {
      return false;
    }
    pending.erase(pending.begin(), pending.begin() + size);
  }
  return true;
}

bool HelloSwap::Send(const Bytes& hello) {
  // The hello that is being replaced is still in the buffer, behind any ChangeCipherSpec.
  if (!buffer_ || BIO_flush(buffer_) != 1 || !partial_record_.empty()) return false;
  // In one write, or Node would spread them over two buffers.
  Bytes records = std::exchange(partial_record_, {});
  for (size_t at = 0; at < hello.size(); at += SSL3_RT_MAX_PLAIN_LENGTH) {
    size_t size = std::min<size_t>(hello.size() - at, SSL3_RT_MAX_PLAIN_LENGTH);
    records.reserve(records.size() + SSL3_RT_HEADER_LENGTH + size);
    for (size_t byte :
         {size_t{SSL3_RT_HANDSHAKE}, size_t{3}, size_t{minor_version_}, size >> 8, size}) {
      records.push_back(static_cast<unsigned char>(byte));
    }
    records.insert(records.end(), hello.data() + at, hello.data() + at + size);
  }
  withholding_ = !Forward(records);
  return !withholding_;
}

}  // namespace tlscraft
