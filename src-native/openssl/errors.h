#pragma once

#include <napi.h>

#include <string>
#include <vector>

namespace tlscraft {

// Empties this thread's OpenSSL error queue for a scope, then puts back what was there. A mark
// would not do: Node's crypto functions, which a callback may call, clear the whole queue.
class ErrorQueueGuard {
 public:
  ErrorQueueGuard();
  ~ErrorQueueGuard();
  ErrorQueueGuard(const ErrorQueueGuard&) = delete;
  ErrorQueueGuard& operator=(const ErrorQueueGuard&) = delete;

 private:
  struct Entry {
    unsigned long code;
    int line;
    std::string file;
    std::string function;
    std::string detail;
  };
  std::vector<Entry> saved_;
};

// Takes the queued errors, oldest first. Their free-form detail is dropped: it can quote a URI,
// and a URI can hold a PIN.
std::vector<std::string> TakeErrorReasons();

// An Error with the code ERR_TLSCRAFT_<code> and `reasons` as its opensslErrorStack.
Napi::Error CodedError(Napi::Env env, const char* code, const std::string& message,
                       const std::vector<std::string>& reasons);

// Throws a CodedError with the reasons that are queued now.
[[noreturn]] void Throw(Napi::Env env, const char* code, const std::string& message);

// For calls that fail only when memory runs out or OpenSSL is misconfigured.
void Check(Napi::Env env, bool succeeded, const char* function);

}  // namespace tlscraft
