// The only code that calls into Node or V8 outside Node-API. See docs/internals.md.
#include "runtime/secure_context.h"

#include <cstdint>

#include "exports.h"
#include "runtime/instance.h"
#include "runtime/symbols.h"

namespace tlscraft {
namespace {

// A v8::Local is one pointer, passed as such, and a napi_value has the same bits.
using GetSslCtx = SSL_CTX*(void* context, napi_value secure_context);
using CurrentIsolate = void*();
using ExternalValue = void*(napi_value external, uint16_t tag);

#ifdef _WIN32
// Microsoft's ABI returns a class from a member function through a hidden second argument.
using CurrentContext = void*(void* isolate, void** result);
constexpr const char* kGetSslCtx =
    "?GetSSLCtx@crypto@node@@YAPEAUssl_ctx_st@@V?$Local@VContext@v8@@@v8@@V?$Local@VValue@v8@@@5@@"
    "Z";
constexpr const char* kCurrentIsolate = "?GetCurrent@Isolate@v8@@SAPEAV12@XZ";
constexpr const char* kCurrentContext =
    "?GetCurrentContext@Isolate@v8@@QEAA?AV?$Local@VContext@v8@@@2@XZ";
constexpr const char* kExternalValue = "?Value@External@v8@@QEBAPEAXXZ";
constexpr const char* kTaggedExternalValue = "?Value@External@v8@@QEBAPEAXG@Z";
#else
using CurrentContext = void*(void* isolate);
constexpr const char* kGetSslCtx =
    "_ZN4node6crypto9GetSSLCtxEN2v85LocalINS1_7ContextEEENS2_INS1_5ValueEEE";
constexpr const char* kCurrentIsolate = "_ZN2v87Isolate10GetCurrentEv";
constexpr const char* kCurrentContext = "_ZN2v87Isolate17GetCurrentContextEv";
constexpr const char* kExternalValue = "_ZNK2v88External5ValueEv";
constexpr const char* kTaggedExternalValue = "_ZNK2v88External5ValueEt";
#endif

struct HostFunctions {
  GetSslCtx* get_ssl_ctx = FindFunction<GetSslCtx>(kGetSslCtx);
  CurrentIsolate* current_isolate = FindFunction<CurrentIsolate>(kCurrentIsolate);
  CurrentContext* current_context = FindFunction<CurrentContext>(kCurrentContext);
  // The untagged form ignores the extra argument.
  ExternalValue* external_value = FindFunction<ExternalValue>(
      FindSymbol(kExternalValue) ? kExternalValue : kTaggedExternalValue);

  bool HasSupportedRoute() const { return get_ssl_ctx && current_isolate && current_context; }
};

const HostFunctions& Host() {
  static const HostFunctions functions;
  return functions;
}

SSL_CTX* ThroughGetSslCtx(Napi::Value native_context) {
  Napi::Object wrapper = Napi::Object::New(native_context.Env());
  wrapper.DefineProperty(Napi::PropertyDescriptor::Value("context", native_context));
#ifdef _WIN32
  void* context = nullptr;
  Host().current_context(Host().current_isolate(), &context);
#else
  void* context = Host().current_context(Host().current_isolate());
#endif
  return Host().get_ssl_ctx(context, wrapper);
}

// Node's own getter refuses any receiver but a real SecureContext, so no look-alike gets here.
// napi_get_value_external would misread this External, which Node-API did not make.
SSL_CTX* ThroughExternal(Napi::Value native_context) {
  Napi::Env env = native_context.Env();
  Napi::Function getter = Instance::Of(env).handler(Handler::kContextExternal);
  if (getter.IsEmpty() || !Host().external_value) {
    Throw(env, "UNSUPPORTED_RUNTIME", "This runtime gives no access to a SecureContext's SSL_CTX");
  }
  Napi::Value external = getter.Call(native_context, {});
  return external.IsExternal() ? static_cast<SSL_CTX*>(Host().external_value(external, 0))
                               : nullptr;
}

Napi::Value IdentifyContext(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), IdentityOf(SslContextOf(info[0])));
}

}  // namespace

SSL_CTX* SslContextUnlessClosed(Napi::Value native_context) {
  return Host().HasSupportedRoute() ? ThroughGetSslCtx(native_context)
                                    : ThroughExternal(native_context);
}

SSL_CTX* SslContextOf(Napi::Value native_context) {
  SSL_CTX* context = SslContextUnlessClosed(native_context);
  if (!context) Throw(native_context.Env(), "CONTEXT_CLOSED", "The secure context is closed");
  return context;
}

void ExportSecureContext(Napi::Object exports) {
  Export<IdentifyContext>(exports, "identifyContext");
}

}  // namespace tlscraft
