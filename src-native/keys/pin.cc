#include "keys/pin.h"

namespace tlscraft {
namespace {

thread_local PinScope* current_scope = nullptr;

}  // namespace

PinScope::PinScope(const Pin& pin) : pin_(pin) { current_scope = this; }
PinScope::~PinScope() { current_scope = nullptr; }

int PinScope::Answer(UI* ui, UI_STRING* prompt) {
  UI_string_types type = UI_get_string_type(prompt);
  if (type == UIT_INFO || type == UIT_ERROR) return 1;
  if (!current_scope) return 0;
  current_scope->was_asked_ = true;
  const auto& pin = current_scope->pin_.value;
  return pin && UI_set_result_ex(ui, prompt, pin->data(), static_cast<int>(pin->size())) == 0;
}

// Never freed: engines keep the pointer.
UI_METHOD* PinScope::Method() {
  static UI_METHOD* const method = [] {
    UI_METHOD* made = UI_create_method("tlscraft");
    if (made) UI_method_set_reader(made, Answer);
    return made;
  }();
  return method;
}

}  // namespace tlscraft
