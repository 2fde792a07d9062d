#pragma once

#include <memory>

#include "pkcs11/module.h"

namespace tlscraft::pkcs11 {

struct Slot;

// A session with a token, which closes when the last reference goes. Each use is one whole
// operation under its lock, so keys and workers can share it when the token allows no more.
class Session {
 public:
  // A new one, or one that is open already if the slot has `limit` or the token refuses more.
  static std::shared_ptr<Session> Obtain(Module& module, ck::Ulong slot, bool writable,
                                         size_t limit, Deadline deadline);

  ~Session();

  // Calls `operation(functions, handle)`. A failure that means the token is gone retires all its
  // sessions.
  template <typename Operation>
  auto Use(Deadline deadline, Operation operation) {
    auto lock = Exclusive(mutex_, deadline);
    Module::Access functions(module_, deadline);
    if (!IsUsable()) throw Failure{"C_GetSessionInfo", ck::kSessionClosed};
    try {
      return operation(functions, handle_);
    } catch (const Failure& failure) {
      Note(failure.status);
      throw;
    }
  }

  // Nobody uses it again.
  void Retire() { is_retired_ = true; }

 private:
  Session(Module& module, Slot& slot, ck::Ulong handle, bool writable);

  bool IsUsable() const { return !is_retired_ && generation_ == module_.generation(); }
  void Note(ck::Status status);

  Module& module_;
  Slot& slot_;
  const ck::Ulong handle_;
  const bool writable_;
  const unsigned generation_;
  // A token that restarts may give this session's handle to another. The slot knows whose it is.
  const uint64_t serial_;
  std::timed_mutex mutex_;
  std::atomic<bool> is_retired_{false};
};

}  // namespace tlscraft::pkcs11
