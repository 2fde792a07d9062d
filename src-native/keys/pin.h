#pragma once

#include <openssl/ui.h>

#include <optional>
#include <string>

namespace tlscraft {

// A PIN that is wiped when it is dropped.
struct Pin {
  Pin() = default;
  explicit Pin(std::optional<std::string> value) : value(std::move(value)) {}
  Pin(const Pin&) = default;
  Pin& operator=(const Pin&) = default;
  ~Pin() {
    if (value) OPENSSL_cleanse(value->data(), value->size());
  }

  std::optional<std::string> value;
};

// While it lives, this thread's prompts through Method() get `pin`. Others are refused.
class PinScope {
 public:
  explicit PinScope(const Pin& pin);
  ~PinScope();

  // Never reads the terminal.
  static UI_METHOD* Method();
  bool was_asked() const { return was_asked_; }

 private:
  static int Answer(UI* ui, UI_STRING* prompt);

  const Pin& pin_;
  bool was_asked_ = false;
};

}  // namespace tlscraft
