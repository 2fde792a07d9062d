// What JavaScript's Connection asks of the native one. Each takes the connection's id first.
#include "connection/connection.h"
#include "connection/refusal.h"
#include "connection/session_name.h"
#include "exports.h"
#include "openssl/der.h"

namespace tlscraft {
namespace {

bool IsInHandshakeCall(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  return connection && connection->in_handshake_call();
}

bool IsUnsafeToWrite(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  return connection && connection->IsUnsafeToWrite();
}

bool AwaitsPeersFlight(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  return connection && SSL_in_init(connection->ssl()) && SSL_want_read(connection->ssl());
}

void CutOffConnection(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) CutOff(connection->ssl());
}

Napi::Value ServerName(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  std::string name = connection ? ServerNameOf(connection->ssl()) : "";
  return ToLatin1(info.Env(), {reinterpret_cast<const unsigned char*>(name.data()), name.size()});
}

// => DER[], the leaf first. A resumed session has only the leaf.
Napi::Value PeerChain(const Napi::CallbackInfo& info) {
  Napi::Array chain = Napi::Array::New(info.Env());
  Connection* connection = ConnectionOf(info);
  if (!connection) return chain;
  auto add = [&](X509* each) { Append(chain, ToBuffer(info.Env(), ToDer(each, i2d_X509))); };
  X509* leaf = SSL_get0_peer_certificate(connection->ssl());
  if (leaf) add(leaf);
  // A client's list starts with the leaf, and a server's does not.
  STACK_OF(X509)* sent = SSL_get_peer_cert_chain(connection->ssl());
  for (int i = 0; i < sk_X509_num(sent); i++) {
    if (sk_X509_value(sent, i) != leaf) add(sk_X509_value(sent, i));
  }
  return chain;
}

// (connectionId), at the start of a client's handshake
void DropSession(const Napi::CallbackInfo& info) {
  if (Connection* connection = ConnectionOf(info)) SSL_set_session(connection->ssl(), nullptr);
}

}  // namespace

void ExportCommands(Napi::Object exports) {
  Export<IsInHandshakeCall>(exports, "isInHandshakeCall");
  Export<IsUnsafeToWrite>(exports, "isUnsafeToWrite");
  Export<AwaitsPeersFlight>(exports, "awaitsPeersFlight");
  Export<CutOffConnection>(exports, "cutOff");
  Export<DropSession>(exports, "dropSession");
  Export<ServerName>(exports, "serverName");
  Export<PeerChain>(exports, "peerChain");
}

}  // namespace tlscraft
