#include "openssl/errors.h"

#include <openssl/err.h>

namespace tlscraft {

ErrorQueueGuard::ErrorQueueGuard() {
  while (ERR_peek_error() != 0) {
    const char* file = nullptr;
    const char* function = nullptr;
    const char* detail = nullptr;
    int line = 0;
    int flags = 0;
    unsigned long code = ERR_get_error_all(&file, &line, &function, &detail, &flags);
    saved_.push_back({code, line, file ? file : "", function ? function : "",
                      detail && (flags & ERR_TXT_STRING) ? detail : ""});
  }
}

ErrorQueueGuard::~ErrorQueueGuard() {
  if (ERR_peek_error() != 0) ERR_clear_error();
  for (const Entry& entry : saved_) {
    ERR_new();
    ERR_set_debug(entry.file.c_str(), entry.line, entry.function.c_str());
    ERR_set_error(ERR_GET_LIB(entry.code), ERR_GET_REASON(entry.code), "%s", entry.detail.c_str());
  }
}

std::vector<std::string> TakeErrorReasons() {
  std::vector<std::string> reasons;
  while (unsigned long code = ERR_get_error()) {
    char text[256];
    ERR_error_string_n(code, text, sizeof(text));
    reasons.emplace_back(text);
  }
  return reasons;
}

Napi::Error CodedError(Napi::Env env, const char* code, const std::string& message,
                       const std::vector<std::string>& reasons) {
  Napi::Error error = Napi::Error::New(env, message);
  error.Set("code", std::string("ERR_TLSCRAFT_") + code);
  if (!reasons.empty()) {
    Napi::Array stack = Napi::Array::New(env);
    for (uint32_t i = 0; i < reasons.size(); i++) stack.Set(i, reasons[i]);
    error.Set("opensslErrorStack", stack);
  }
  return error;
}

void Throw(Napi::Env env, const char* code, const std::string& message) {
  throw CodedError(env, code, message, TakeErrorReasons());
}

void Check(Napi::Env env, bool succeeded, const char* function) {
  if (!succeeded) Throw(env, "OPENSSL", std::string("OpenSSL's ") + function + " failed");
}

}  // namespace tlscraft
