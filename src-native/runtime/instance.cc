#include "runtime/instance.h"

#include <atomic>
#include <utility>

#include "connection/connection.h"
#include "exports.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

constexpr const char* kHandlerNames[] = {"contextExternal",     "addExtension",
                                         "parseExtension",      "signHandshake",
                                         "resumeHandshake",     "noSignatureScheme",
                                         "handshakeMessage",    "verifyCertificate",
                                         "rewriteHello",        "fail",
                                         "serverAnswer",        "renegotiationRefused",
                                         "helloInput",          "backlog",
                                         "certificateAnswered", "encloseHello",
                                         "echAnswer",           "applicationSettings"};
static_assert(std::size(kHandlerNames) == static_cast<size_t>(Handler::kCount));

std::atomic<uintptr_t> last_instance_id{0};

}  // namespace

void Instance::Create(Napi::Env env, Napi::Object exports) {
  env.SetInstanceData(new Instance(env));
  Export<SetHandler>(exports, "setHandler");
}

Instance::Instance(Napi::Env env) : env_(env), id_(++last_instance_id) {}

// When a worker ends, Node may free its SSL objects before or after this.
Instance::~Instance() {
  while (!connections_.empty()) connections_.begin()->second->Detach();
}

Napi::Function Instance::handler(Handler which) const {
  const Napi::FunctionReference& reference = handlers_[static_cast<size_t>(which)];
  return reference.IsEmpty() ? Napi::Function() : reference.Value();
}

int64_t Instance::Register(Connection* connection) {
  retired_twins_.clear();
  connections_.emplace(++last_connection_id_, connection);
  return last_connection_id_;
}

void Instance::Unregister(int64_t id, Napi::ObjectReference twin) {
  connections_.erase(id);
  retired_twins_.push_back(std::move(twin));
}

Connection* Instance::FindConnection(Napi::Value id) const {
  auto found = connections_.find(id.As<Napi::Number>().Int64Value());
  return found == connections_.end() ? nullptr : found->second;
}

void Instance::SetHandler(const Napi::CallbackInfo& info) {
  std::string name = StringOf(info[0]);
  for (size_t i = 0; i < std::size(kHandlerNames); i++) {
    if (name != kHandlerNames[i]) continue;
    Of(info.Env()).handlers_[i] = Napi::Persistent(info[1].As<Napi::Function>());
    return;
  }
  throw Napi::TypeError::New(info.Env(), "Unknown handler " + name);
}

}  // namespace tlscraft
