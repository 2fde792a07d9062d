#include "pkcs11/threads.h"

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <thread>
#include <vector>

namespace tlscraft::pkcs11 {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxThreads = 256;

std::atomic<int> running_jobs{0};
std::atomic<bool> is_exiting{false};

// Returns false if a call is still inside a module.
bool StopCalls() {
  is_exiting = true;
  for (int waited = 0; running_jobs > 0 && waited < 500; waited++) std::this_thread::sleep_for(1ms);
  return running_jobs == 0;
}

}  // namespace

void Threads::WaitForCallsAtExit() {
#ifdef __GLIBC__
  // A destructor would crash the call that is stuck, or wait for its lock for ever.
  on_exit(
      [](int status, void*) {
        if (StopCalls()) return;
        std::fflush(nullptr);
        std::_Exit(status);
      },
      nullptr);
#elif !defined(_WIN32)
  std::atexit([] { StopCalls(); });
#else
  // Windows ends the other threads before it runs any library's destructors.
  (void)StopCalls;
#endif
}

void Threads::Post(Deadline deadline, std::function<void()> job) {
  // Freed outside the lock, since that may close a session, which posts a job.
  std::vector<Job> expired;
  std::lock_guard lock(mutex_);
  while (!jobs_.empty() && jobs_.front().deadline < Deadline::clock::now()) {
    expired.push_back(std::move(jobs_.front()));
    jobs_.pop_front();
  }
  jobs_.push_back({deadline, std::move(job)});
  if (jobs_.size() <= idle_ || count_ == kMaxThreads) return has_job_.notify_one();
  try {
    std::thread(&Threads::Work, this).detach();
    count_++;
  } catch (const std::system_error&) {
    // The job waits for a thread that exists, or times out.
  }
}

// A thread never ends: modules keep state for each, whose destructors could race with the exit.
void Threads::Work() {
  for (;;) {
    std::unique_lock lock(mutex_);
    idle_++;
    has_job_.wait(lock, [&] { return !jobs_.empty(); });
    idle_--;
    Job job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    running_jobs++;
    if (!is_exiting && job.deadline > Deadline::clock::now()) job.run();
    running_jobs--;
  }
}

}  // namespace tlscraft::pkcs11
