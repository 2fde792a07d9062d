#pragma once

#include <cstddef>
#include <vector>

namespace tlscraft {

using Bytes = std::vector<unsigned char>;

// Borrowed bytes. A view of a JavaScript value lasts only until JavaScript runs again.
struct ByteView {
  ByteView(const unsigned char* data, size_t size) : data(data), size(size) {}
  ByteView(const Bytes& bytes) : data(bytes.data()), size(bytes.size()) {}
  Bytes Copy() const { return Bytes(data, data + size); }

  const unsigned char* data;
  size_t size;
};

inline void Extend(Bytes& bytes, ByteView more) {
  bytes.insert(bytes.end(), more.data, more.data + more.size);
}

}  // namespace tlscraft
