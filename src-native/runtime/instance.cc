#include "runtime/instance.h"

#include <atomic>
#include <utility>

#include "connection/connection.h"
#include "exports.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

constexpr const char* kHandlerNames[] = {"contextExternal",  "addExtension",
                                         "parseExtension",   "signHandshake",
                                         "resumeHandshake",  "noSignatureScheme",
                                         "handshakeMessage", "verifyCertificate",
                                         "rewriteHello",     "fail",
                                         "serverAnswer",     "renegotiationRefused"};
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
  if (uncollected_.size() > next_sweep_size_) SweepMailboxes();
  connections_.emplace(++last_connection_id_, connection);
  return last_connection_id_;
}

void Instance::Unregister(int64_t id, Remains remains) {
  connections_.erase(id);
  if (remains.mailbox.empty()) {
    retired_twins_.push_back(std::move(remains.twin));
  } else {
    uncollected_.emplace(id, std::move(remains));
  }
}

void Instance::SweepMailboxes() {
  Napi::HandleScope scope(env_);
  for (auto each = uncollected_.begin(); each != uncollected_.end();) {
    each = each->second.twin.Value().IsEmpty() ? uncollected_.erase(each) : std::next(each);
  }
  // Growing by half between sweeps keeps their cost constant for each connection.
  next_sweep_size_ = 256 + uncollected_.size() * 3 / 2;
}

Bytes Instance::EmptyMailbox(Napi::Value id) {
  if (Connection* connection = FindConnection(id)) return std::exchange(connection->mailbox, {});
  auto remains = uncollected_.extract(id.As<Napi::Number>().Int64Value());
  return remains ? std::move(remains.mapped().mailbox) : Bytes();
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
