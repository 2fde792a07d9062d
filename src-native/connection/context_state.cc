#include "connection/context_state.h"

#include <openssl/err.h>

#include <algorithm>
#include <atomic>
#include <mutex>

#include "connection/session_name.h"

namespace tlscraft {
namespace {

std::atomic<int> context_index{-1};

void OnFreeContext(void*, void* state, CRYPTO_EX_DATA*, int, long, void*) {
  delete static_cast<ContextState*>(state);
}

}  // namespace

ContextState* ContextState::Find(const SSL_CTX* context) {
  if (context_index < 0) return nullptr;
  return static_cast<ContextState*>(SSL_CTX_get_ex_data(context, context_index));
}

ContextState& ContextState::Of(Napi::Env env, SSL_CTX* context) {
  static std::once_flag once;
  std::call_once(once, [] {
    context_index = SSL_CTX_get_ex_new_index(0, nullptr, nullptr, nullptr, OnFreeContext);
  });
  if (ContextState* state = Find(context)) return *state;
  std::unique_ptr<ContextState> made(new ContextState(context));
  bool kept = context_index >= 0 && SSL_CTX_set_ex_data(context, context_index, made.get()) == 1;
  Check(env, kept, "SSL_CTX_set_ex_data");
  return *made.release();
}

void ContextState::Claim(const Instance& instance) {
  if (claimants_.empty()) {
    // Each new SSL inherits this callback, and it is the one that Node never replaces.
    previous_security_callback_ = SSL_CTX_get_security_callback(context_);
    SSL_CTX_set_security_callback(context_, RefuseUnpaired);
    SessionName::CheckTicketsOf(context_);
  }
  claimants_.push_back(instance.id());
}

bool ContextState::IsPaired(const SSL* ssl) const {
  return std::all_of(claimants_.begin(), claimants_.end(),
                     [&](uintptr_t instance_id) { return Connection::Find(ssl, instance_id); });
}

int ContextState::RefuseUnpaired(const SSL* ssl, const SSL_CTX* context, int operation, int bits,
                                 int nid, void* other, void* extra) {
  ContextState* state = Find(ssl ? SSL_get_SSL_CTX(ssl) : context);
  if (!state) return 0;
  // A handshake starts by asking about its version. An SSL without a BIO is only being inspected.
  if (operation == SSL_SECOP_VERSION && ssl && SSL_get_rbio(ssl) && !state->IsPaired(ssl)) {
    ERR_raise_data(ERR_LIB_SSL, SSL_R_CALLBACK_FAILED,
                   "tlscraft never saw this socket, so its checks cannot run. Other code has "
                   "replaced TLSSocket.prototype._init");
    return 0;
  }
  return state->previous_security_callback_(ssl, context, operation, bits, nid, other, extra);
}

void ContextState::SetPreset(const Instance& instance, Observer::Kind kind, Preset preset) {
  auto earlier = std::find_if(presets_.begin(), presets_.end(), [&](const PresetEntry& entry) {
    return entry.instance_id == instance.id() && entry.kind == kind;
  });
  if (earlier != presets_.end()) presets_.erase(earlier);
  presets_.push_back({instance.id(), kind, std::move(preset)});
}

void ContextState::OnPaired(const Instance& instance, Connection& connection) {
  if (std::find(claimants_.begin(), claimants_.end(), instance.id()) == claimants_.end()) return;
  SSL* ssl = connection.ssl();
  if (SSL_get_security_callback(ssl) == RefuseUnpaired && IsPaired(ssl)) {
    SSL_set_security_callback(ssl, previous_security_callback_);
  }
  connection.observer<SessionName>().CheckCacheOf(*this);
  for (const PresetEntry& entry : presets_) {
    if (entry.instance_id == instance.id()) entry.preset(connection);
  }
}

}  // namespace tlscraft
