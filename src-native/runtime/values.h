// Conversions between JavaScript values and bytes.
#pragma once

#include <napi.h>

#include <optional>
#include <string>
#include <vector>

#include "openssl/bytes.h"

namespace tlscraft {

inline ByteView ViewOf(Napi::Value value) {
  if (!value.IsTypedArray()) throw Napi::TypeError::New(value.Env(), "Expected a Uint8Array");
  Napi::Uint8Array array = value.As<Napi::Uint8Array>();
  return {array.Data(), array.ElementLength()};
}

inline Napi::Value ToBuffer(Napi::Env env, ByteView bytes) {
  if (bytes.size == 0) return Napi::Buffer<unsigned char>::New(env, 0);
  return Napi::Buffer<unsigned char>::Copy(env, bytes.data, bytes.size);
}

// Text with one character for each byte.
inline Napi::Value ToLatin1(Napi::Env env, ByteView bytes) {
  napi_value text = nullptr;
  const char* start = bytes.size == 0 ? "" : reinterpret_cast<const char*>(bytes.data);
  NAPI_THROW_IF_FAILED(env, napi_create_string_latin1(env, start, bytes.size, &text), {});
  return {env, text};
}

inline uint32_t Uint32Of(Napi::Value value) { return value.As<Napi::Number>().Uint32Value(); }
inline bool BoolOf(Napi::Value value) { return value.As<Napi::Boolean>().Value(); }
inline std::string StringOf(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }

inline std::optional<std::string> OptionalStringOf(Napi::Value value) {
  return value.IsString() ? std::optional(StringOf(value)) : std::nullopt;
}

inline std::vector<Napi::Value> ElementsOf(Napi::Value value) {
  Napi::Array array = value.As<Napi::Array>();
  std::vector<Napi::Value> elements;
  for (uint32_t i = 0, size = array.Length(); i < size; i++) elements.push_back(array.Get(i));
  return elements;
}

inline Napi::Value FieldOf(Napi::Value object, const char* name) {
  return object.As<Napi::Object>().Get(name);
}

inline void Append(Napi::Array array, Napi::Value value) { array.Set(array.Length(), value); }

}  // namespace tlscraft
