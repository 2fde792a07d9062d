// Conversions between JavaScript values and bytes.
#pragma once

#include <napi.h>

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

inline ByteView ViewOf(Napi::Value value) {
  if (!value.IsTypedArray()) throw Napi::TypeError::New(value.Env(), "Expected a Uint8Array");
  Napi::Uint8Array array = value.As<Napi::Uint8Array>();
  return {array.Data(), array.ElementLength()};
}

inline Napi::Value ToBuffer(Napi::Env env, ByteView bytes) {
  if (bytes.size == 0) return Napi::Buffer<unsigned char>::New(env, 0);
  return Napi::Buffer<unsigned char>::Copy(env, bytes.data, bytes.size);
}

inline uint32_t Uint32Of(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }
inline bool BoolOf(Napi::Value value) { return value.As<Napi::Boolean>().Value(); }
inline std::string StringOf(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }

}  // namespace tlscraft
