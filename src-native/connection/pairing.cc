// Pairs a TLSSocket, which JavaScript has just made, with the SSL inside it.
#include "connection/connection.h"
#include "exports.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

void WatchConnections(const Napi::CallbackInfo&) { Connection::WatchNewConnections(); }

// (the context's identity, twin) => the connection's id
Napi::Value AttachConnection(const Napi::CallbackInfo& info) {
  Instance& instance = Instance::Of(info.Env());
  SSL* ssl = Connection::NewestSsl();
  if (!ssl || IdentityOf(SSL_get_SSL_CTX(ssl)) != Uint32Of(info[0]) || !SSL_in_before(ssl) ||
      Connection::Find(ssl, instance.id())) {
    Throw(info.Env(), "UNSUPPORTED_RUNTIME", "Could not find the SSL object of a new TLS socket");
  }
  Connection* connection = Connection::Attach(instance, ssl, info[1].As<Napi::Object>());
  return Napi::Number::New(info.Env(), static_cast<double>(connection->id()));
}

}  // namespace

void ExportPairing(Napi::Object exports) {
  Export<WatchConnections>(exports, "watchConnections");
  Export<AttachConnection>(exports, "attachConnection");
}

}  // namespace tlscraft
