#pragma once

#include <napi.h>

#include <algorithm>
#include <cctype>

#include "keys/pin.h"
#include "openssl/errors.h"

namespace tlscraft {

// Says why a key did not load. Engines and providers share no error codes, so this reads their
// reasons. The key's id is left out, since it can hold a PIN.
[[noreturn]] inline void ThrowLoadFailure(Napi::Env env, const char* what, const Pin& pin,
                                          const PinScope& prompts) {
  std::vector<std::string> reasons = TakeErrorReasons();
  std::string text;
  for (const std::string& reason : reasons) text += reason + "\n";
  std::transform(text.begin(), text.end(), text.begin(),
                 [](unsigned char letter) { return static_cast<char>(std::tolower(letter)); });
  auto mentions = [&](std::initializer_list<const char*> phrases) {
    return std::any_of(phrases.begin(), phrases.end(),
                       [&](const char* phrase) { return text.find(phrase) != std::string::npos; });
  };

  if (prompts.was_asked() && !pin.value) {
    throw CodedError(env, "PIN_REQUIRED", std::string("The ") + what + " needs a PIN", reasons);
  }
  if (mentions({"pin locked"})) throw CodedError(env, "WRONG_PIN", "The PIN is locked", reasons);
  if (mentions({"pin incorrect", "pin len", "invalid pin", "bad decrypt", "wrong password",
                "cipherfinal", "authorization"})) {
    throw CodedError(env, "WRONG_PIN", "The PIN is wrong", reasons);
  }
  if (mentions({"unable to load pkcs#11 module"})) {
    throw CodedError(env, "MODULE_NOT_FOUND",
                     "The engine cannot load its PKCS#11 module: check MODULE_PATH", reasons);
  }
  // pkcs11-provider keeps its reasons to itself.
  const char* doubt = prompts.was_asked() && reasons.empty() ? ", or the PIN is wrong" : "";
  throw CodedError(env, "KEY_NOT_FOUND", std::string("No such ") + what + " was found" + doubt,
                   reasons);
}

}  // namespace tlscraft
