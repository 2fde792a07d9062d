#pragma once

#include <algorithm>
#include <atomic>
#include <optional>
#include <shared_mutex>
#include <vector>

#include "pkcs11/threads.h"

namespace tlscraft::pkcs11 {

// A PKCS#11 library. The process has one for each file, which all workers share, and keeps it.
class Module {
 public:
  static Module& At(const std::string& real_path);
  // An engine or a provider uses that file too. An empty path stands for one that is not known.
  static void MarkShared(const std::string& real_path);

  // Loads and initializes it, unless that is done.
  void Open(const std::optional<std::string>& arguments, Deadline deadline);

  // Gives the module's functions while it lives, and keeps a restart away.
  class Access {
   public:
    Access(Module& module, Deadline deadline);
    ~Access();
    const ck::Functions* operator->() const { return functions_; }

   private:
    const ck::Functions* functions_;
    std::shared_lock<std::shared_timed_mutex> shared_;
    std::unique_lock<std::shared_timed_mutex> alone_;
  };

  // Starts a module again if it has lost all its slots, as a network client does with its server.
  std::vector<ck::Ulong> Slots(Deadline deadline);
  // Counts the starts. A session of an earlier one is gone.
  unsigned generation() const { return generation_; }

  Threads threads;

 private:
  explicit Module(std::string path);

  ck::Status Initialize();
  ck::Status ListSlots(std::vector<ck::Ulong>& slots) const;
  bool MayFinalize() const;

  const std::string path_;
  std::shared_timed_mutex gate_;
  std::atomic<const ck::Functions*> functions_{nullptr};
  std::atomic<bool> is_open_{false};
  std::atomic<bool> is_thread_safe_{true};
  std::atomic<unsigned> generation_{0};
  std::optional<std::string> arguments_;
  std::atomic<bool> was_initialized_here_{false};
};

// For the functions that are asked for a count, and then for that many numbers.
template <typename List>
ck::Status ReadList(std::vector<ck::Ulong>& items, List list) {
  constexpr ck::Ulong kMaxItems = 65536;
  ck::Status status = ck::kBufferTooSmall;
  for (int tries = 0; tries < 4 && status == ck::kBufferTooSmall; tries++) {
    ck::Ulong count = 0;
    status = list(nullptr, &count);
    count = status == ck::kOk ? std::min(count, kMaxItems) : 0;
    // One to spare, since p11-kit 0.24 reads that far when it drops a mechanism.
    items.assign(count > 0 ? count + 1 : 0, 0);
    if (items.empty()) break;
    status = list(items.data(), &count);
    items.resize(status == ck::kOk ? std::min<size_t>(count, items.size()) : 0);
  }
  return status;
}

}  // namespace tlscraft::pkcs11
