#include "impersonate/hello_swap.h"

#include <algorithm>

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
  partial_record_ = Bytes();
  for (size_t at = 0; at < hello.size(); at += SSL3_RT_MAX_PLAIN_LENGTH) {
    size_t size = std::min<size_t>(hello.size() - at, SSL3_RT_MAX_PLAIN_LENGTH);
    const unsigned char header[] = {SSL3_RT_HANDSHAKE, 3, minor_version_,
                                    static_cast<unsigned char>(size >> 8),
                                    static_cast<unsigned char>(size)};
    if (!Forward({header, sizeof(header)}) || !Forward({hello.data() + at, size})) return false;
  }
  withholding_ = false;
  return true;
}

}  // namespace tlscraft
