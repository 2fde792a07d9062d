#include "pkcs11/module.h"

#include <openssl/err.h>

#include <map>
#include <set>

#include "keys/engine_registry.h"
#include "runtime/symbols.h"

namespace tlscraft::pkcs11 {
namespace {

using Alone = std::unique_lock<std::shared_timed_mutex>;

struct Registry {
  std::mutex mutex;
  std::map<std::string, Module*> modules;
  std::set<std::string> shared_paths;
};

Registry& TheRegistry() {
  static Registry* const registry = new Registry();
  return *registry;
}

const ck::Functions* Load(const std::string& path) {
  std::string problem;
  void* entry = LoadSymbol(path, "C_GetFunctionList", problem);
  if (!entry) throw Failure{"load", ck::kOk, problem};
  const ck::Functions* functions = nullptr;
  Require(reinterpret_cast<ck::Status (*)(const ck::Functions**)>(entry)(&functions),
          "C_GetFunctionList");
  if (!functions) throw Failure{"load", ck::kOk, "it has no list of functions"};
  return functions;
}

}  // namespace

// When its server dies, p11-kit's client leaves all but one of the calls under way waiting for
// ever, and a module cannot be restarted under them. That server answers one at a time anyway.
Module::Module(std::string path) : path_(std::move(path)) {
  is_thread_safe_ = path_.find("p11-kit-client") == std::string::npos;
}

Module& Module::At(const std::string& real_path) {
  std::lock_guard lock(TheRegistry().mutex);
  Module*& module = TheRegistry().modules[real_path];
  if (!module) module = new Module(real_path);
  return *module;
}

void Module::MarkShared(const std::string& real_path) {
  std::lock_guard lock(TheRegistry().mutex);
  TheRegistry().shared_paths.insert(real_path);
}

Module::Access::Access(Module& module, Deadline deadline) : functions_(module.functions_) {
  if (!functions_) throw Failure{"C_Initialize", ck::kNotInitialized};
  if (module.is_thread_safe_) {
    shared_ = LockBefore<decltype(shared_)>(module.gate_, deadline);
  } else {
    alone_ = LockBefore<Alone>(module.gate_, deadline);
  }
}

// A module that links OpenSSL may be using Node's, and nobody reads this thread's errors.
Module::Access::~Access() { ERR_clear_error(); }

void Module::Open(const std::optional<std::string>& arguments, Deadline deadline) {
  if (!is_open_) {
    Alone lock = LockBefore<Alone>(gate_, deadline);
    if (!functions_) functions_ = Load(path_);
    if (!is_open_) {
      arguments_ = arguments;
      ck::Status status = Initialize();
      if (status != ck::kAlreadyInitialized) Require(status, "C_Initialize");
      Threads::WaitForCallsAtExit();
      is_open_ = true;
    }
  }
  if (arguments && (arguments != arguments_ || !was_initialized_here_)) {
    throw Failure{"load", ck::kOk,
                  "it is already in use in this process, so initArgs cannot apply"};
  }
}

ck::Status Module::Initialize() {
  DefaultRandomGuard guard;
  ck::InitializeArguments arguments = {
      {}, ck::kOsLockingOk, arguments_ ? arguments_->data() : nullptr};
  ck::Status status = functions_.load()->Initialize(&arguments);
  if (status == ck::kCantLock) {
    is_thread_safe_ = false;
    arguments.flags = 0;
    status = functions_.load()->Initialize(&arguments);
  }
  if (status == ck::kOk) {
    was_initialized_here_ = true;
    generation_++;
  }
  return status;
}

ck::Status Module::ListSlots(std::vector<ck::Ulong>& slots) const {
  return ReadList(slots, [&](ck::Ulong* out, ck::Ulong* count) {
    return functions_.load()->GetSlotList(false, out, count);
  });
}

bool Module::MayFinalize() const {
  std::lock_guard lock(TheRegistry().mutex);
  const auto& shared = TheRegistry().shared_paths;
  return was_initialized_here_ && shared.count(path_) + shared.count("") == 0;
}

std::vector<ck::Ulong> Module::Slots(Deadline deadline) {
  std::vector<ck::Ulong> slots;
  {
    Access access(*this, deadline);
    ListSlots(slots);
  }
  if (!slots.empty()) return slots;
  // With no call under way, and with no slot left for anyone to have a session on.
  Alone lock(gate_, Within(std::chrono::milliseconds(250), deadline));
  if (!lock) return slots;
  ListSlots(slots);
  if (!slots.empty()) return slots;
  if (Initialize() == ck::kAlreadyInitialized && MayFinalize()) {
    functions_.load()->Finalize(nullptr);
    generation_++;
    Require(Initialize(), "C_Initialize");
  }
  Require(ListSlots(slots), "C_GetSlotList");
  return slots;
}

}  // namespace tlscraft::pkcs11
