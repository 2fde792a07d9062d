#include "keys/engine_registry.h"

#include <map>

#include "keys/pin.h"
#include "openssl/errors.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

struct Registry {
  std::mutex mutex;
  std::map<std::string, SharedEngine> by_id;
  std::map<std::string, std::string> id_by_path;
};

Registry& TheRegistry() {
  static Registry* const registry = new Registry();
  return *registry;
}

ENGINE* Bind(const std::string& path) {
  const EngineApi& api = Engines();
  ENGINE* engine = api.by_id("dynamic");
  if (!engine) return nullptr;
  if (api.ctrl_cmd_string(engine, "SO_PATH", path.c_str(), 0) &&
      api.ctrl_cmd_string(engine, "LIST_ADD", "1", 0) &&
      api.ctrl_cmd_string(engine, "LOAD", nullptr, 0)) {
    return engine;
  }
  api.free(engine);
  return nullptr;
}

}  // namespace

EngineScope::EngineScope(Napi::Env env) : env_(env), lock_(TheRegistry().mutex) {
  if (!Engines().by_id) Throw(env, "UNSUPPORTED", "This Node's OpenSSL has no engines");
}

SharedEngine& EngineScope::Open(const std::string& source, bool is_path) {
  Registry& registry = TheRegistry();
  auto bound = registry.id_by_path.find(source);
  auto known = registry.by_id.find(bound == registry.id_by_path.end() ? source : bound->second);
  if (known != registry.by_id.end()) return known->second;

  const EngineApi& api = Engines();
  ENGINE* engine = is_path ? Bind(source) : api.by_id(source.c_str());
  if (!engine) Throw(env_, "ENGINE_FAILED", "OpenSSL cannot load " + source + " as an engine");
  std::string id = api.get_id(engine);
  if (registry.by_id.count(id) > 0) {
    Throw(env_, "ENGINE_FAILED", "Another file has already loaded an engine named " + id);
  }
  // libp11 would prompt on the terminal, and print key ids, which can hold a PIN.
  api.ctrl_cmd(engine, "SET_USER_INTERFACE", 0, PinScope::Method(), nullptr, 1);
  if (id == "pkcs11") api.ctrl_cmd_string(engine, "QUIET", nullptr, 1);
  if (is_path) registry.id_by_path[source] = id;
  SharedEngine& shared = registry.by_id[id];
  shared.engine = engine;
  return shared;
}

SharedEngine& EngineScope::Find(Napi::Value id) { return TheRegistry().by_id.at(StringOf(id)); }

DefaultRandomGuard::DefaultRandomGuard() {
  if (Engines().by_id) before_ = Engines().get_default_RAND();
}

DefaultRandomGuard::~DefaultRandomGuard() {
  const EngineApi& api = Engines();
  if (!api.by_id) return;
  ENGINE* after = api.get_default_RAND();
  if (after != before_) {
    if (after) api.unregister_RAND(after);
    if (before_) api.set_default_RAND(before_);
  }
  if (after) api.finish(after);
  if (before_) api.finish(before_);
}

}  // namespace tlscraft
