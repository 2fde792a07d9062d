#pragma once

#include <openssl/ssl.h>

#include <functional>
#include <vector>

#include "connection/connection.h"

namespace tlscraft {

// What this binary keeps for one SSL_CTX, which owns it.
class ContextState {
 public:
  static ContextState* Find(const SSL_CTX* context);
  static ContextState& Of(Napi::Env env, SSL_CTX* context);

  // From now on, a new SSL of the context fails its handshake unless `instance` has paired it.
  void Claim(const Instance& instance);

  // Prepares each new connection. It replaces what `instance` had preset for this kind of observer.
  using Preset = std::function<void(Connection&)>;
  void SetPreset(const Instance& instance, Observer::Kind kind, Preset preset);

  void OnPaired(const Instance& instance, Connection& connection);

  // Node's look-up in a server's session cache, while SessionName stands in front of it.
  SSL_SESSION* (*find_session)(SSL*, const unsigned char*, int, int*) = nullptr;
  // Those who had the keylog slot before LateAlert.
  std::vector<SSL_CTX_keylog_cb_func> keylog_callbacks;
  // Node's receiver of new sessions, while ApplicationSettings stands in front of it.
  int (*take_session)(SSL*, SSL_SESSION*) = nullptr;

 private:
  using SecurityCallback = int(const SSL*, const SSL_CTX*, int, int, int, void*, void*);
  struct PresetEntry {
    uintptr_t instance_id;
    Observer::Kind kind;
    Preset preset;
  };

  explicit ContextState(SSL_CTX* context) : context_(context) {}
  static SecurityCallback RefuseUnpaired;
  bool IsPaired(const SSL* ssl) const;

  SSL_CTX* context_;
  std::vector<uintptr_t> claimants_;
  SecurityCallback* previous_security_callback_ = nullptr;
  std::vector<PresetEntry> presets_;
};

}  // namespace tlscraft
