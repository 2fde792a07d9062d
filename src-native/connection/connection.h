#pragma once

#include <napi.h>
#include <openssl/async.h>
#include <openssl/ssl.h>

#include <functional>
#include <memory>

#include "connection/observer.h"
#include "openssl/errors.h"
#include "runtime/instance.h"
#include "runtime/values.h"

namespace tlscraft {

// What one Instance keeps for one SSL. The SSL owns it. Its JavaScript twin is held weakly, since
// that twin refers to the socket, which owns the SSL.
class Connection {
 public:
  // Makes OpenSSL report each new SSL. Until the first call, the addon costs other code nothing.
  static void WatchNewConnections();
  // The SSL that this thread made last, if it is still alive.
  static SSL* NewestSsl();
  static Connection* Attach(Instance& instance, SSL* ssl, Napi::Object twin);
  static Connection* Find(const SSL* ssl, uintptr_t instance_id);

  ~Connection();

  SSL* ssl() const { return ssl_; }
  int64_t id() const { return id_; }
  // Whether OpenSSL's handshake code is on the stack now.
  bool in_handshake_call() const { return in_handshake_call_; }

  // Whether SSL_write could find a handshake in the middle of a step, and send its data as it is.
  bool IsUnsafeToWrite() const;

  // This connection's observer of class T, made at first use.
  template <typename T>
  T& observer() {
    auto& slot = observers_[T::kKind];
    if (!slot) slot = std::make_unique<T>(*this);
    return static_cast<T&>(*slot);
  }

  template <typename T>
  T* FindObserver() const {
    return static_cast<T*>(observers_[T::kKind].get());
  }

  // Visits the SSL's observers of class T: one for each copy of the package that has made one.
  template <typename T, typename Visit>
  static void ForEachObserver(const SSL* ssl, Visit visit) {
    for (Connection* each = First(ssl); each; each = each->next_.get()) {
      if (auto& observer = each->observers_[T::kKind]) visit(static_cast<T&>(*observer));
    }
  }

  using MessageCallback = void(int, int, int, const void*, size_t, SSL*, void*);
  // OpenSSL cannot say who has the slot. `previous`, if any, is called after our observers.
  void TakeMessageSlot(MessageCallback* previous);
  static MessageCallback OnMessage;
  // Tells the observers of a message.
  void Dispatch(Message& message);

  // Runs `action` now or, on a fiber, at the next RunDeferred.
  void OnMainStack(std::function<void()> action);
  void RunDeferred();

  // Forgets JavaScript, whose environment is ending.
  void Detach();

  // Runs `body(env, call)`, where `call(arguments...)` calls the handler with the twin first.
  // False if JavaScript could not run to its end. No exception escapes into OpenSSL's frames.
  template <typename Body>
  bool CallJavaScript(Handler handler, Body body) {
    // V8 takes a fiber's stack for an overflow, or aborts.
    if (!instance_ || ASYNC_get_current_job()) return false;
    Napi::Env env = instance_->env();
    ErrorQueueGuard guard;
    Napi::HandleScope scope(env);
    try {
      Napi::Object twin = twin_.Value();
      Napi::Function function = instance_->handler(handler);
      if (twin.IsEmpty() || function.IsEmpty()) return false;
      body(env, [&](auto... arguments) {
        napi_value values[] = {twin, Napi::Value::From(env, arguments)...};
        napi_value result = nullptr;
        // Napi::Function::Call aborts on the exception that terminates a worker.
        if (napi_call_function(env, twin, function, std::size(values), values, &result) !=
            napi_ok) {
          napi_get_and_clear_last_exception(env, &result);
          throw std::exception();
        }
        return Napi::Value(env, result);
      });
      return true;
    } catch (const std::exception&) {
      return false;
    }
  }

 private:
  Connection(Instance& instance, SSL* ssl, Napi::Object twin);
  static Connection* First(const SSL* ssl);

  void TakeInfoSlot();
  static void OnInfo(const SSL* ssl, int where, int value);
  void Forget();

  Instance* instance_;
  SSL* ssl_;
  Napi::ObjectReference twin_;
  int64_t id_;
  bool in_handshake_call_ = false;
  void (*previous_info_callback_)(const SSL*, int, int) = nullptr;
  MessageCallback* previous_message_callback_ = nullptr;
  std::array<std::unique_ptr<Observer>, Observer::kKindCount> observers_;
  std::vector<std::function<void()>> deferred_;
  // Two copies of the package can share one binary, and then one SSL.
  std::unique_ptr<Connection> next_;
};

// The connection that a binding's first argument names. Null once its SSL is freed.
inline Connection* ConnectionOf(const Napi::CallbackInfo& info) {
  return Instance::Of(info.Env()).FindConnection(info[0]);
}

}  // namespace tlscraft
