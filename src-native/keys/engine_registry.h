#pragma once

#include <napi.h>

#include <mutex>
#include <string>

#include "keys/engine_api.h"
#include "keys/pin.h"

namespace tlscraft {

// An engine that some thread has loaded. It stays for the life of the process: its file can be
// bound only once, and shutting a PKCS#11 module down at exit runs after that module's destructors.
struct SharedEngine {
  ENGINE* engine = nullptr;
  bool initialized = false;
  std::string module_path;
  // Once a module is in use, an engine silently ignores a new MODULE_PATH.
  bool module_in_use = false;
  // libp11 keeps the last PIN that came with a key, has no way to drop it, and tries it on any
  // token.
  bool holds_pin = false;
  // From the PIN command, which is for every token.
  Pin common_pin;
  bool forces_login = false;
};

// Every use of the registry, and every command or load on an engine, happens inside one of these.
class EngineScope {
 public:
  // Throws where OpenSSL has no engines.
  explicit EngineScope(Napi::Env env);

  // `source` is the id of an engine in OpenSSL's list or, with `is_path`, a shared library.
  SharedEngine& Open(const std::string& source, bool is_path);
  // By the id of an engine that was opened.
  SharedEngine& Find(Napi::Value id);

 private:
  Napi::Env env_;
  std::lock_guard<std::mutex> lock_;
};

// SoftHSM makes rdrand the process's default random source when it starts. This takes that back.
class DefaultRandomGuard {
 public:
  DefaultRandomGuard();
  ~DefaultRandomGuard();

 private:
  ENGINE* before_ = nullptr;
};

}  // namespace tlscraft
