// A native object that JavaScript holds, and may close before it is collected.
#pragma once

#include <napi.h>

#include <memory>

namespace tlscraft {

template <typename T>
class Handle {
 public:
  static Napi::Value New(Napi::Env env, std::shared_ptr<T> object) {
    auto external = Napi::External<Slot>::New(env, new Slot(std::move(object)),
                                              [](Napi::Env, Slot* slot) { delete slot; });
    napi_type_tag tag = Tag();
    external.TypeTag(&tag);
    return external;
  }

  // Work in progress keeps its own reference, so closing under it is safe.
  static std::shared_ptr<T> Of(Napi::Value value) {
    Slot& slot = SlotOf(value);
    if (!slot) throw Napi::TypeError::New(value.Env(), "The handle is closed");
    return slot;
  }

  static void Close(const Napi::CallbackInfo& info) { SlotOf(info[0]).reset(); }

 private:
  using Slot = std::shared_ptr<T>;

  // The address differs for each class and for each copy of the addon.
  static napi_type_tag Tag() {
    static char identity;
    return {reinterpret_cast<uintptr_t>(&identity), 0x746c736372616674};
  }

  static Slot& SlotOf(Napi::Value value) {
    napi_type_tag tag = Tag();
    if (!value.IsExternal() || !value.As<Napi::External<Slot>>().CheckTypeTag(&tag)) {
      throw Napi::TypeError::New(value.Env(), "Not a handle of the expected kind");
    }
    return *value.As<Napi::External<Slot>>().Data();
  }
};

}  // namespace tlscraft
