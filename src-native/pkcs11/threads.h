#pragma once

#include <condition_variable>
#include <deque>
#include <functional>

#include "pkcs11/failure.h"

namespace tlscraft::pkcs11 {

// The threads that call one module. They are not libuv's and are never joined, so a module that
// hangs holds up neither Node's other work nor the exit. Never destroyed.
class Threads {
 public:
  // Past the deadline, a job that has not started is dropped.
  void Post(Deadline deadline, std::function<void()> job);

  // Call it once a module is loaded, so that the wait comes before that module's destructors.
  static void WaitForCallsAtExit();

 private:
  struct Job {
    Deadline deadline;
    std::function<void()> run;
  };

  void Work();

  std::mutex mutex_;
  std::condition_variable has_job_;
  std::deque<Job> jobs_;
  size_t count_ = 0;
  size_t idle_ = 0;
};

}  // namespace tlscraft::pkcs11
