// Pairs JavaScript's Connection with the native one.
#include "connection/connection.h"
#include "connection/context_state.h"
#include "exports.h"
#include "runtime/secure_context.h"
#include "runtime/symbols.h"

namespace tlscraft {
namespace {

void WatchConnections(const Napi::CallbackInfo&) { Connection::WatchNewConnections(); }

// (nativeContext)
void ClaimContext(const Napi::CallbackInfo& info) {
  ContextState::Of(info.Env(), SslContextOf(info[0])).Claim(Instance::Of(info.Env()));
}

// (the context's identity, twin) => the connection's id
Napi::Value AttachConnection(const Napi::CallbackInfo& info) {
  Instance& instance = Instance::Of(info.Env());
  SSL* ssl = Connection::NewestSsl();
  if (!ssl || IdentityOf(SSL_get_SSL_CTX(ssl)) != Uint32Of(info[0]) || !SSL_in_before(ssl) ||
      Connection::Find(ssl, instance.id())) {
    Throw(info.Env(), "UNSUPPORTED_RUNTIME", "Could not find the SSL object of a new TLS socket");
  }
  Connection* connection = Connection::Attach(instance, ssl, info[1].As<Napi::Object>());
  if (auto* context = ContextState::Find(SSL_get_SSL_CTX(ssl)))
    context->OnPaired(instance, *connection);
  return Napi::Number::New(info.Env(), static_cast<double>(connection->id()));
}

// Unlike a Handle's, this tag is the same in every copy of the addon.
constexpr napi_type_tag kMessageCallbackTag = {0x746c736372616674, 0x6d65737361676531};

// () => our message callback, for another copy of the addon to call when it takes the slot
Napi::Value MessageCallback(const Napi::CallbackInfo& info) {
  auto callback =
      Napi::External<void>::New(info.Env(), reinterpret_cast<void*>(Connection::OnMessage));
  callback.TypeTag(&kMessageCallbackTag);
  return callback;
}

// (connectionId, previous), where previous is another copy's callback, or true for Node's trace.
// False if that trace cannot go on.
Napi::Value TakeMessageSlot(const Napi::CallbackInfo& info) {
  Connection::MessageCallback* previous = nullptr;
  if (info[1].IsBoolean()) {
    previous = FindFunction<Connection::MessageCallback>("SSL_trace");
  } else if (info[1].IsExternal()) {
    auto other = info[1].As<Napi::External<void>>();
    if (other.CheckTypeTag(&kMessageCallbackTag)) {
      previous = reinterpret_cast<Connection::MessageCallback*>(other.Data());
    }
  }
  Connection* connection = ConnectionOf(info);
  if (connection) connection->TakeMessageSlot(previous);
  return Napi::Boolean::New(info.Env(), previous || info[1].IsUndefined());
}

}  // namespace

void ExportPairing(Napi::Object exports) {
  Export<WatchConnections>(exports, "watchConnections");
  Export<MessageCallback>(exports, "messageCallback");
  Export<TakeMessageSlot>(exports, "takeMessageSlot");
  Export<ClaimContext>(exports, "claimContext");
  Export<AttachConnection>(exports, "attachConnection");
}

}  // namespace tlscraft
