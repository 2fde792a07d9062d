// OpenSSL cannot unregister an extension or change its mask. So each type is registered once, for
// every message, and the user's mask is applied afterwards.
#include <openssl/ssl.h>

#include "connection/connection.h"
#include "connection/context_state.h"
#include "exports.h"
#include "extensions/exchange.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

constexpr unsigned int kEveryMessage =
    SSL_EXT_CLIENT_HELLO | SSL_EXT_TLS1_2_SERVER_HELLO | SSL_EXT_TLS1_3_SERVER_HELLO |
    SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS | SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST |
    SSL_EXT_TLS1_3_CERTIFICATE | SSL_EXT_TLS1_3_NEW_SESSION_TICKET |
    SSL_EXT_TLS1_3_CERTIFICATE_REQUEST;

ExtensionExchange* ExchangeOf(const SSL* ssl, void* instance_id) {
  Connection* connection = Connection::Find(ssl, reinterpret_cast<uintptr_t>(instance_id));
  return connection ? connection->FindObserver<ExtensionExchange>() : nullptr;
}

int OnAdd(SSL* ssl, unsigned int type, unsigned int message, const unsigned char** out,
          size_t* out_size, X509* certificate, size_t chain_index, int* alert, void* instance_id) {
  ExtensionExchange* exchange = ExchangeOf(ssl, instance_id);
  if (!exchange) return 0;
  std::optional<int> refusal;
  const Bytes* payload = exchange->Add(type, {message, certificate, chain_index}, refusal);
  if (refusal) *alert = *refusal;
  if (!payload) return refusal ? -1 : 0;
  *out = payload->data();
  *out_size = payload->size();
  return 1;
}

// OpenSSL takes an answer to a type that it did not offer itself for an error.
int OnAddOrOffer(SSL* ssl, unsigned int type, unsigned int message, const unsigned char** out,
                 size_t* out_size, X509* certificate, size_t chain_index, int* alert,
                 void* instance_id) {
  int added =
      OnAdd(ssl, type, message, out, out_size, certificate, chain_index, alert, instance_id);
  return added == 0 && message == SSL_EXT_CLIENT_HELLO ? 1 : added;
}

int OnParse(SSL* ssl, unsigned int type, unsigned int message, const unsigned char* data,
            size_t size, X509* certificate, size_t chain_index, int* alert, void* instance_id) {
  ExtensionExchange* exchange = ExchangeOf(ssl, instance_id);
  if (!exchange) return 1;
  std::optional<int> refusal =
      exchange->Parse(type, {message, certificate, chain_index}, {data, size});
  if (refusal) *alert = *refusal;
  return !refusal;
}

// SSL_CTX_add_custom_ext: (nativeContext, type, alwaysOffered) => false if the type is taken
Napi::Value RegisterExtensionType(const Napi::CallbackInfo& info) {
  void* instance_id = reinterpret_cast<void*>(Instance::Of(info.Env()).id());
  int added = SSL_CTX_add_custom_ext(SslContextOf(info[0]), Uint32Of(info[1]), kEveryMessage,
                                     BoolOf(info[2]) ? OnAddOrOffer : OnAdd, nullptr, instance_id,
                                     OnParse, instance_id);
  return Napi::Boolean::New(info.Env(), added == 1);
}

// (nativeContext, { type, mask, sentIn, payload? }[])
void SetExtensionTable(const Napi::CallbackInfo& info) {
  auto table = std::make_shared<ExtensionTable>();
  for (Napi::Value row : ElementsOf(info[1])) {
    auto number = [&](const char* name) { return Uint32Of(FieldOf(row, name)); };
    Napi::Value payload = FieldOf(row, "payload");
    table->push_back(
        {number("type"), number("mask"), number("sentIn"),
         payload.IsUndefined() ? std::nullopt : std::optional(ViewOf(payload).Copy())});
  }
  // A closed context has no later connections, and removing an extension from it is no error.
  SSL_CTX* context = SslContextUnlessClosed(info[0]);
  if (!context) return;
  ContextState::Of(info.Env(), context)
      .SetPreset(
          Instance::Of(info.Env()), ExtensionExchange::kKind,
          [table](Connection& connection) { connection.observer<ExtensionExchange>().Use(table); });
}

}  // namespace

void ExportCustomExtensions(Napi::Object exports) {
  Export<RegisterExtensionType>(exports, "registerExtensionType");
  Export<SetExtensionTable>(exports, "setExtensionTable");
}

}  // namespace tlscraft
