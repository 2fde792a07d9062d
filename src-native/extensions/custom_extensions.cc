// OpenSSL cannot unregister an extension or change its mask. So each type is registered once, for
// every message, and lib/extensions applies the user's mask.
#include <openssl/ssl.h>

#include "connection/connection.h"
#include "exports.h"
#include "extensions/static_extensions.h"
#include "openssl/compression.h"
#include "openssl/der.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

constexpr unsigned int kEveryMessage =
    SSL_EXT_CLIENT_HELLO | SSL_EXT_TLS1_2_SERVER_HELLO | SSL_EXT_TLS1_3_SERVER_HELLO |
    SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS | SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST |
    SSL_EXT_TLS1_3_CERTIFICATE | SSL_EXT_TLS1_3_NEW_SESSION_TICKET |
    SSL_EXT_TLS1_3_CERTIFICATE_REQUEST;

// The restriction flags that rule an extension out of this message, as OpenSSL would apply them.
unsigned int ExcludingFlags(SSL* ssl, unsigned int message) {
  unsigned int flags = SSL_EXT_DTLS_ONLY;
  if (message == SSL_EXT_CLIENT_HELLO && !SSL_is_server(ssl)) {
    long newest = SSL_get_max_proto_version(ssl);
    bool offers_tls13 = (newest == 0 || newest >= TLS1_3_VERSION) &&
                        !(SSL_get_options(ssl) & SSL_OP_NO_TLSv1_3) &&
                        SSL_version(ssl) >= TLS1_3_VERSION;
    return offers_tls13 ? flags : flags | SSL_EXT_TLS1_3_ONLY;
  }
  bool tls13 = message == SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST || SSL_version(ssl) == TLS1_3_VERSION;
  flags |= tls13 ? SSL_EXT_TLS1_2_AND_BELOW_ONLY : SSL_EXT_TLS1_3_ONLY;
  return SSL_session_reused(ssl) ? flags | SSL_EXT_IGNORE_ON_RESUMPTION : flags;
}

Napi::Value CertificateArgument(Napi::Env env, X509* certificate) {
  return certificate ? ToLatin1(env, ToDer(certificate, i2d_X509)) : env.Undefined();
}

// The handler answers with the payload, with an alert's number, or with nothing to send.
int OnAdd(SSL* ssl, unsigned int type, unsigned int message, const unsigned char** out,
          size_t* out_size, X509* certificate, size_t chain_index, int* alert, void* instance_id) {
  Connection* connection = Connection::Find(ssl, reinterpret_cast<uintptr_t>(instance_id));
  if (!connection) return 0;
  if (auto* fixed = connection->FindObserver<StaticExtensions>()) {
    return fixed->Add(type, message, ExcludingFlags(ssl, message), out, out_size);
  }
  int outcome = -1;
  *alert = SSL_AD_INTERNAL_ERROR;
  connection->CallJavaScript(Handler::kAddExtension, [&](Napi::Env env, auto call) {
    Napi::Value answer = call(type, message, ExcludingFlags(ssl, message),
                              CertificateArgument(env, certificate), chain_index);
    if (answer.IsUndefined()) {
      outcome = 0;
    } else if (answer.IsNumber()) {
      *alert = Uint32Of(answer);
    } else {
      connection->extension_payload = ViewOf(answer).Copy();
      *out = connection->extension_payload.data();
      *out_size = connection->extension_payload.size();
      outcome = 1;
    }
  });
  return outcome;
}

void OnAdded(SSL* ssl, unsigned int, unsigned int, const unsigned char*, void* instance_id) {
  Connection* connection = Connection::Find(ssl, reinterpret_cast<uintptr_t>(instance_id));
  if (connection) connection->extension_payload = Bytes();
}

// The handler answers with an alert's number, or with nothing to accept.
int OnParse(SSL* ssl, unsigned int type, unsigned int message, const unsigned char* data,
            size_t size, X509* certificate, size_t chain_index, int* alert, void* instance_id) {
  Connection* connection = Connection::Find(ssl, reinterpret_cast<uintptr_t>(instance_id));
  if (!connection) return 1;
  auto* fixed = connection->FindObserver<StaticExtensions>();
  if (fixed && fixed->Receive(type, message, ExcludingFlags(ssl, message), {data, size})) return 1;
  bool accepted = false;
  *alert = SSL_AD_INTERNAL_ERROR;
  connection->CallJavaScript(Handler::kParseExtension, [&](Napi::Env env, auto call) {
    Napi::Value answer =
        call(type, message, ExcludingFlags(ssl, message), CertificateArgument(env, certificate),
             chain_index, ToLatin1(env, {data, size}));
    accepted = answer.IsUndefined();
    if (!accepted) *alert = Uint32Of(answer);
  });
  return accepted;
}

// SSL_CTX_add_custom_ext: (nativeContext, type) => false if the type is taken
Napi::Value RegisterExtensionType(const Napi::CallbackInfo& info) {
  void* instance_id = reinterpret_cast<void*>(Instance::Of(info.Env()).id());
  int added = SSL_CTX_add_custom_ext(SslContextOf(info[0]), Uint32Of(info[1]), kEveryMessage, OnAdd,
                                     OnAdded, instance_id, OnParse, instance_id);
  return Napi::Boolean::New(info.Env(), added == 1);
}

// A server compresses its Certificate once, for all connections, and so without our extensions.
void SendCertificateUncompressed(const Napi::CallbackInfo& info) {
  Connection* connection = Instance::Of(info.Env()).FindConnection(info[0]);
  if (connection) SSL_set_options(connection->ssl(), kNoSendingCompressedCertificates);
}

// SSL_extension_supported
Napi::Value IsPredefinedExtension(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), SSL_extension_supported(Uint32Of(info[0])) == 1);
}

}  // namespace

void ExportCustomExtensions(Napi::Object exports) {
  Export<RegisterExtensionType>(exports, "registerExtensionType");
  Export<SendCertificateUncompressed>(exports, "sendCertificateUncompressed");
  Export<IsPredefinedExtension>(exports, "isPredefinedExtension");
}

}  // namespace tlscraft
