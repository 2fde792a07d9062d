#pragma once

#include <mutex>

#include "keys/pin.h"
#include "openssl/pointers.h"
#include "runtime/handle.h"

namespace tlscraft {

// A provider in a library context of its own. Its keys keep it loaded.
struct PrivateLibrary {
  // Members are freed last to first.
  LibraryContextPointer context;
  ProviderPointer default_provider;
  ProviderPointer provider;
  // Some providers, such as tpm2, share one device connection among their keys without a lock.
  std::recursive_mutex mutex;
};

// A key that OpenSSL can sign with: an engine's, a provider's, or a copy of a KeyObject.
struct NativeKey {
  ~NativeKey();

  std::shared_ptr<PrivateLibrary> library;
  KeyPointer key;
  // Some tokens ask again for each signature.
  Pin pin;
};

// { handle, publicKey: SPKI in DER }
Napi::Value ToJavaScript(Napi::Env env, std::shared_ptr<NativeKey> key);

}  // namespace tlscraft
