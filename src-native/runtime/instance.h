#pragma once

#include <napi.h>

#include <array>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "runtime/values.h"

namespace tlscraft {

class Connection;

// The JavaScript functions that native code calls. The names are in instance.cc.
enum class Handler {
  kContextExternal,
  kAddExtension,
  kParseExtension,
  kSignHandshake,
  kResumeHandshake,
  kNoSignatureScheme,
  kHandshakeMessage,
  kVerifyCertificate,
  kRewriteHello,
  kFail,
  kServerAnswer,
  kRenegotiationRefused,
  kHelloInput,
  kBacklog,
  kCertificateAnswered,
  kEncloseHello,
  kEchAnswer,
  kApplicationSettings,
  kCount
};

// One loading of the addon. Each worker has its own, and so has each copy of the package.
class Instance {
 public:
  static void Create(Napi::Env env, Napi::Object exports);
  static Instance& Of(Napi::Env env) { return *env.GetInstanceData<Instance>(); }

  explicit Instance(Napi::Env env);
  ~Instance();

  Napi::Env env() const { return env_; }
  // Never reused, unlike an address, so it can be left in an SSL_CTX that outlives the instance.
  uintptr_t id() const { return id_; }
  Napi::Function handler(Handler which) const;

  // JavaScript knows a connection by number, so a stale one finds nothing instead of freed memory.
  int64_t Register(Connection* connection);
  void Unregister(int64_t id, Napi::ObjectReference twin);
  Connection* FindConnection(Napi::Value id) const;

 private:
  static void SetHandler(const Napi::CallbackInfo& info);

  Napi::Env env_;
  uintptr_t id_;
  std::array<Napi::FunctionReference, static_cast<size_t>(Handler::kCount)> handlers_;
  std::unordered_map<int64_t, Connection*> connections_;
  // An SSL can be freed by the garbage collection that is about to notify its twin's reference.
  // Deleting the reference there would crash, so it waits for the next Register.
  std::vector<Napi::ObjectReference> retired_twins_;
  int64_t last_connection_id_ = 0;
};

}  // namespace tlscraft
