// Settings for one connection of a server, made before OpenSSL reads its hello.
#include "connection/refusal.h"
#include "connection/session_name.h"
#include "exports.h"
#include "openssl/handshake.h"
#include "openssl/pointers.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

// Puts the connection's CAs in place last, since Node puts in those of a context selected by name.
class Steering : public Observer {
 public:
  static constexpr Kind kKind = kSteering;

  explicit Steering(Connection& connection) : connection_(connection) {}

  void Trust(SSL_CTX* authorities) {
    SSL_CTX_up_ref(authorities);
    authorities_.reset(authorities);
  }

  void OnInfo(int where) override {
    if (IsAfterStep(connection_.ssl(), where, "TWSH")) PutInPlace();
  }

  void PutInPlace() {
    SSL* ssl = connection_.ssl();
    // The server's demand for a CRL is in its store, and must not go with it.
    X509_STORE* replaced = SSL_CTX_get_cert_store(SSL_get_SSL_CTX(ssl));
    X509_VERIFY_PARAM_set_flags(SSL_get0_param(ssl),
                                X509_VERIFY_PARAM_get_flags(X509_STORE_get0_param(replaced)));
    STACK_OF(X509_NAME)* names = SSL_CTX_get_client_CA_list(authorities_.get());
    SSL_set_client_CA_list(ssl, names ? SSL_dup_CA_list(names) : sk_X509_NAME_new_null());
    if (!SSL_set1_verify_cert_store(ssl, SSL_CTX_get_cert_store(authorities_.get()))) CutOff(ssl);
  }

 private:
  Connection& connection_;
  ContextPointer authorities_;
};

void Apply(SSL* ssl, Napi::Object settings) {
  auto with = [&](const char* name, auto apply) {
    Napi::Value value = settings.Get(name);
    if (value.IsUndefined() || apply(value)) return;
    Throw(settings.Env(), "INVALID_ARG_VALUE", std::string("OpenSSL refused the value of ") + name);
  };
  using Value = Napi::Value;
  with("minVersion",
       [&](Value version) { return SSL_set_min_proto_version(ssl, Uint32Of(version)); });
  with("maxVersion",
       [&](Value version) { return SSL_set_max_proto_version(ssl, Uint32Of(version)); });
  with("groups", [&](Value list) { return SSL_set1_groups_list(ssl, StringOf(list).c_str()); });
  with("ciphers", [&](Value lists) {
    std::string older = StringOf(FieldOf(lists, "older")),
                tls13 = StringOf(FieldOf(lists, "tls13"));
    if (!tls13.empty() && !SSL_set_ciphersuites(ssl, tls13.c_str())) return false;
    if (!older.empty()) return SSL_set_cipher_list(ssl, older.c_str()) == 1;
    // OpenSSL calls an empty list an error, and sets it all the same.
    SSL_set_cipher_list(ssl, "");
    return sk_SSL_CIPHER_num(SSL_get_ciphers(ssl)) > 0;
  });
}

// (connectionId, { minVersion, maxVersion, groups, ciphers, authorities, digest })
void SteerConnection(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return;
  Napi::Object settings = info[1].As<Napi::Object>();
  Apply(connection->ssl(), settings);
  if (Napi::Value authorities = settings.Get("authorities"); !authorities.IsUndefined()) {
    SSL_CTX* context = SslContextOf(authorities);
    connection->observer<Steering>().Trust(context);
  }
  connection->observer<SessionName>().set_settings(StringOf(settings.Get("digest")));
}

// (connectionId, nativeContext), for a resumed session. The connection's own CAs still win.
void TrustSelected(const Napi::CallbackInfo& info) {
  SSL_CTX* selected = SslContextOf(info[1]);
  Connection* connection = ConnectionOf(info);
  if (!connection || connection->FindObserver<Steering>()) return;
  connection->observer<Steering>().Trust(selected);
  connection->observer<Steering>().PutInPlace();
}

// (connectionId)
bool AllowsTls13(const Napi::CallbackInfo& info) {
  Connection* connection = ConnectionOf(info);
  if (!connection) return false;
  long newest = SSL_get_max_proto_version(connection->ssl());
  return (newest == 0 || newest >= TLS1_3_VERSION) &&
         !(SSL_get_options(connection->ssl()) & SSL_OP_NO_TLSv1_3);
}

}  // namespace

void ExportSteering(Napi::Object exports) {
  Export<SteerConnection>(exports, "steerConnection");
  Export<TrustSelected>(exports, "trustSelected");
  Export<AllowsTls13>(exports, "allowsTls13");
}

}  // namespace tlscraft
