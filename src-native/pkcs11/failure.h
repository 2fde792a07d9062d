#pragma once

#include <algorithm>
#include <chrono>
#include <mutex>
#include <string>

#include "pkcs11/cryptoki.h"

namespace tlscraft::pkcs11 {

using Deadline = std::chrono::steady_clock::time_point;

inline Deadline Within(Deadline::duration time, Deadline latest) {
  return std::min(Deadline::clock::now() + time, latest);
}

// Thrown on a module's thread. `step` is a function of the module, or "load" or "timeout".
struct Failure {
  std::string step;
  ck::Status status = ck::kOk;
  std::string detail = "";
};

inline void Require(ck::Status status, const char* function) {
  if (status != ck::kOk) throw Failure{function, status};
}

// Whoever holds a lock may be stuck in the module, so nobody waits for one without end.
template <typename Lock, typename Mutex>
Lock LockBefore(Mutex& mutex, Deadline deadline) {
  Lock lock(mutex, deadline);
  if (!lock) throw Failure{"timeout"};
  return lock;
}

inline std::unique_lock<std::timed_mutex> Exclusive(std::timed_mutex& mutex, Deadline deadline) {
  return LockBefore<std::unique_lock<std::timed_mutex>>(mutex, deadline);
}

}  // namespace tlscraft::pkcs11
