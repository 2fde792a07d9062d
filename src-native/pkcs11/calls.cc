// Carries JavaScript's requests to a module's threads, and the outcomes back.
#include <future>

#include "exports.h"
#include "pkcs11/operations.h"
#include "pkcs11/session.h"
#include "runtime/handle.h"
#include "runtime/symbols.h"
#include "runtime/values.h"

namespace tlscraft {
namespace pkcs11 {
namespace {

// Its value is { value }, or { step, status, detail }.
Answer Perform(const Work& work, Module& module, Deadline deadline) {
  Failure failure;
  try {
    return [answer = work(module, deadline)](Napi::Env env) {
      Napi::Object outcome = Napi::Object::New(env);
      outcome.Set("value", answer(env));
      return outcome;
    };
  } catch (const Failure& thrown) {
    failure = thrown;
  } catch (const std::exception&) {
    failure = {"a call", ck::kGeneralError};
  }
  return [failure](Napi::Env env) {
    Napi::Object outcome = Napi::Object::New(env);
    outcome.Set("step", failure.step);
    outcome.Set("status", static_cast<double>(failure.status));
    outcome.Set("detail", failure.detail);
    return outcome;
  };
}

// The way back to one JavaScript thread, which may end while a call is still in a module.
class Mailbox {
 public:
  // (deliver: (id, outcome) => void) => mailbox. It does not keep the thread alive.
  static Napi::Value New(const Napi::CallbackInfo& info) {
    Napi::Env env = info.Env();
    auto mailbox = std::make_shared<Mailbox>();
    NAPI_THROW_IF_FAILED(env,
                         napi_create_threadsafe_function(env, info[0], nullptr,
                                                         Napi::String::New(env, "tlscraft:pkcs11"),
                                                         0, 1, new std::shared_ptr(mailbox), Shut,
                                                         nullptr, Deliver, &mailbox->function_),
                         {});
    napi_unref_threadsafe_function(env, mailbox->function_);
    return Handle<Mailbox>::New(env, mailbox);
  }

  void Send(double id, Answer answer) {
    auto letter = std::make_unique<Letter>(Letter{id, std::move(answer)});
    std::lock_guard lock(mutex_);
    if (function_ &&
        napi_call_threadsafe_function(function_, letter.get(), napi_tsfn_nonblocking) == napi_ok) {
      letter.release();
    } else {
      function_ = nullptr;
    }
  }

 private:
  struct Letter {
    double id;
    Answer answer;
  };

  static void Deliver(napi_env raw_env, napi_value deliver, void*, void* data) {
    std::unique_ptr<Letter> letter(static_cast<Letter*>(data));
    if (!raw_env) return;
    Napi::Env env(raw_env);
    try {
      Napi::Function(env, deliver).Call({Napi::Number::New(env, letter->id), letter->answer(env)});
    } catch (const Napi::Error&) {
      // The worker is being ended.
    }
  }

  static void Shut(napi_env, void* data, void*) {
    std::unique_ptr<std::shared_ptr<Mailbox>> mailbox(static_cast<std::shared_ptr<Mailbox>*>(data));
    std::lock_guard lock((*mailbox)->mutex_);
    (*mailbox)->function_ = nullptr;
  }

  std::mutex mutex_;
  napi_threadsafe_function function_ = nullptr;
};

// The arguments start with: path, request, milliseconds.
template <typename Finish>
Deadline Start(const Napi::CallbackInfo& info, Finish finish) {
  Module& module = Module::At(StringOf(info[0]));
  Deadline deadline = Deadline::clock::now() + std::chrono::milliseconds(Uint32Of(info[2]));
  module.threads.Post(deadline, [&module, deadline, finish,
                                 work = PrepareWork(info[1].As<Napi::Object>())]() mutable {
    Answer answer = Perform(work, module, deadline);
    // First, so that the PIN is wiped, and the session let go of, by the time that the caller goes
    // on.
    work = nullptr;
    finish(std::move(answer));
  });
  return deadline;
}

// Node-API refuses most calls from the moment that a worker is told to end.
bool IsEnding(Napi::Env env) {
  bool unused;
  return napi_strict_equals(env, env.Null(), env.Null(), &unused) != napi_ok;
}

// => the outcome, or undefined if it is late
Napi::Value CallNow(const Napi::CallbackInfo& info) {
  auto promise = std::make_shared<std::promise<Answer>>();
  std::future<Answer> future = promise->get_future();
  Deadline deadline =
      Start(info, [promise](Answer answer) { promise->set_value(std::move(answer)); });
  while (future.wait_until(Within(std::chrono::milliseconds(50), deadline)) !=
         std::future_status::ready) {
    if (Deadline::clock::now() >= deadline || IsEnding(info.Env())) return info.Env().Undefined();
  }
  return future.get()(info.Env());
}

// (..., mailbox, id)
void CallLater(const Napi::CallbackInfo& info) {
  Start(info,
        [mailbox = Handle<Mailbox>::Of(info[3]), id = info[4].As<Napi::Number>().DoubleValue()](
            Answer answer) { mailbox->Send(id, std::move(answer)); });
}

// (session, retire)
void ReleaseSession(const Napi::CallbackInfo& info) {
  if (BoolOf(info[1])) Handle<Session>::Of(info[0])->Retire();
  Handle<Session>::Close(info);
}

void MarkShared(const Napi::CallbackInfo& info) { Module::MarkShared(StringOf(info[0])); }

// Whoever uses the library next reports a failure.
void Preload(const Napi::CallbackInfo& info) {
  std::string problem;
  LoadSymbol(StringOf(info[0]), "C_GetFunctionList", problem);
}

}  // namespace
}  // namespace pkcs11

void ExportPkcs11(Napi::Object exports) {
  Export<pkcs11::CallNow>(exports, "callPkcs11Now");
  Export<pkcs11::CallLater>(exports, "callPkcs11Later");
  Export<pkcs11::Mailbox::New>(exports, "newPkcs11Mailbox");
  Export<pkcs11::ReleaseSession>(exports, "releasePkcs11Session");
  Export<pkcs11::MarkShared>(exports, "markPkcs11Shared");
  Export<pkcs11::Preload>(exports, "preloadPkcs11");
}

}  // namespace tlscraft
