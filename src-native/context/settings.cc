#include <openssl/err.h>

#include "exports.h"
#include "openssl/compression.h"
#include "openssl/pointers.h"
#include "runtime/secure_context.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

uint64_t BitsOf(Napi::Value value) {
  bool lossless = false;
  return value.As<Napi::BigInt>().Uint64Value(&lossless);
}

// SSL_CONF_cmd, with the names of openssl.cnf
void RunCommands(SSL_CTX* context, Napi::Value commands) {
  Napi::Env env = commands.Env();
  Owned<SSL_CONF_CTX, SSL_CONF_CTX_free> configuration(SSL_CONF_CTX_new());
  Check(env, configuration != nullptr, "SSL_CONF_CTX_new");
  SSL_CONF_CTX_set_flags(configuration.get(), SSL_CONF_FLAG_FILE | SSL_CONF_FLAG_CLIENT |
                                                  SSL_CONF_FLAG_SERVER | SSL_CONF_FLAG_CERTIFICATE);
  SSL_CONF_CTX_set_ssl_ctx(configuration.get(), context);
  // An encrypted PrivateKey file would prompt on the terminal.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
  for (Napi::Value command : ElementsOf(commands)) {
    std::vector<Napi::Value> parts = ElementsOf(command);
    std::string name = StringOf(parts.at(0));
    int result = SSL_CONF_cmd(configuration.get(), name.c_str(), StringOf(parts.at(1)).c_str());
    if (result == -2) Throw(env, "UNKNOWN_COMMAND", "This OpenSSL has no SSL_CONF command " + name);
    if (result <= 0) Throw(env, "COMMAND_FAILED", "OpenSSL refused the value of " + name);
  }
  Check(env, SSL_CONF_CTX_finish(configuration.get()), "SSL_CONF_CTX_finish");
}

void SetCompression(SSL_CTX* context, Napi::Value list) {
  std::vector<int> algorithms;
  for (Napi::Value algorithm : ElementsOf(list)) algorithms.push_back(Uint32Of(algorithm));
  uint64_t off = kNoSendingCompressedCertificates | kNoReceivingCompressedCertificates;
  if (algorithms.empty()) {
    PreferCompression(context, {});
    SSL_CTX_set_options(context, off);
    return;
  }
  for (int algorithm : algorithms) {
    if (PreferCompression(context, {algorithm})) continue;
    Throw(
        list.Env(), "UNSUPPORTED",
        "This Node cannot compress certificates that way. Recent builds of Node 24 and later can");
  }
  PreferCompression(context, algorithms);
  SSL_CTX_clear_options(context, off);
}

void Apply(SSL_CTX* context, Napi::Object settings) {
  auto with = [&](const char* name, auto apply) {
    Napi::Value value = settings.Get(name);
    if (!value.IsUndefined()) apply(value);
  };
  using Value = Napi::Value;
  with("securityLevel", [&](Value level) { SSL_CTX_set_security_level(context, Uint32Of(level)); });
  with("clearOptions", [&](Value bits) { SSL_CTX_clear_options(context, BitsOf(bits)); });
  with("setOptions", [&](Value bits) { SSL_CTX_set_options(context, BitsOf(bits)); });
  with("numTickets", [&](Value count) { SSL_CTX_set_num_tickets(context, Uint32Of(count)); });
  with("postHandshakeAuth",
       [&](Value on) { SSL_CTX_set_post_handshake_auth(context, BoolOf(on)); });
  with("recordPadding", [&](Value size) { SSL_CTX_set_block_padding(context, Uint32Of(size)); });
  with("maxFragmentLength", [&](Value length) {
    // RFC 6066 numbers the lengths from 1, for 512. Full size is the absence of the extension.
    uint32_t size = Uint32Of(length);
    uint8_t code = 0;
    while (size <= 4096 && (256u << code) < size) code++;
    SSL_CTX_set_tlsext_max_fragment_length(context, code);
    SSL_CTX_set_max_send_fragment(context, size);
    SSL_CTX_set_split_send_fragment(context, size);
  });
  with("verifyDepth", [&](Value depth) { SSL_CTX_set_verify_depth(context, Uint32Of(depth)); });
  with("verifyFlags", [&](Value flags) {
    X509_VERIFY_PARAM_clear_flags(SSL_CTX_get0_param(context), ~0UL);
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), Uint32Of(flags));
  });
  with("commands", [&](Value commands) { RunCommands(context, commands); });
  with("certificateCompression", [&](Value list) { SetCompression(context, list); });
  // A command may have replaced the certificate or its chain.
  CompressCertificates(context);
}

// A context with what decides whether `context` would refuse a setting.
ContextPointer StandInFor(Napi::Env env, SSL_CTX* context) {
  ContextPointer copy(SSL_CTX_new(TLS_method()));
  Check(env, copy != nullptr, "SSL_CTX_new");
  SSL_CTX_set_security_level(copy.get(), 0);
  X509* current = SSL_CTX_get0_certificate(context);
  // The walk skips a certificate that still waits for its key, and could not come back to one.
  if (current && SSL_CTX_get0_privatekey(context)) {
    for (int step = SSL_CERT_SET_FIRST; SSL_CTX_set_current_cert(context, step);
         step = SSL_CERT_SET_NEXT) {
      SSL_CTX_use_cert_and_key(copy.get(), SSL_CTX_get0_certificate(context),
                               SSL_CTX_get0_privatekey(context), nullptr, 1);
    }
    SSL_CTX_select_current_cert(context, current);
  }
  if (current) SSL_CTX_use_certificate(copy.get(), current);
  SSL_CTX_set_security_level(copy.get(), SSL_CTX_get_security_level(context));
  ERR_clear_error();
  return copy;
}

// (nativeContext, settings) => whether the context's last certificate has its key
bool ConfigureContext(const Napi::CallbackInfo& info) {
  Napi::Object settings = info[1].As<Napi::Object>();
  // A rehearsal, so that a refused setting leaves the real context as it was.
  Apply(StandInFor(info.Env(), SslContextOf(info[0])).get(), settings);
  SSL_CTX* context = SslContextOf(info[0]);
  Apply(context, settings);
  return SSL_CTX_check_private_key(context) == 1;
}

// SSL_get1_supported_ciphers: the suites that the versions and the security level leave usable.
std::vector<const SSL_CIPHER*> UsableCiphers(SSL_CTX* context) {
  SslPointer probe(SSL_new(context));
  auto free_list = [](STACK_OF(SSL_CIPHER) * list) { sk_SSL_CIPHER_free(list); };
  std::unique_ptr<STACK_OF(SSL_CIPHER), decltype(free_list)> list(
      probe ? SSL_get1_supported_ciphers(probe.get()) : nullptr, free_list);
  std::vector<const SSL_CIPHER*> ciphers;
  for (int i = 0; i < sk_SSL_CIPHER_num(list.get()); i++) {
    ciphers.push_back(sk_SSL_CIPHER_value(list.get(), i));
  }
  return ciphers;
}

// (nativeContext)
Napi::Value InspectContext(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  SSL_CTX* context = SslContextOf(info[0]);
  Napi::Array suites = Napi::Array::New(env);
  for (const SSL_CIPHER* cipher : UsableCiphers(context)) {
    Napi::Object suite = Napi::Object::New(env);
    suite.Set("id", SSL_CIPHER_get_protocol_id(cipher));
    suite.Set("name", SSL_CIPHER_get_name(cipher));
    Append(suites, suite);
  }

  Napi::Object state = Napi::Object::New(env);
  state.Set("securityLevel", SSL_CTX_get_security_level(context));
  state.Set("options", Napi::BigInt::New(env, SSL_CTX_get_options(context)));
  state.Set("minVersion", SSL_CTX_get_min_proto_version(context));
  state.Set("maxVersion", SSL_CTX_get_max_proto_version(context));
  state.Set("cipherSuites", suites);
  state.Set("numTickets", SSL_CTX_get_num_tickets(context));
  state.Set("verifyDepth", SSL_CTX_get_verify_depth(context));
  state.Set("verifyFlags", X509_VERIFY_PARAM_get_flags(SSL_CTX_get0_param(context)) |
                               X509_VERIFY_PARAM_get_flags(
                                   X509_STORE_get0_param(SSL_CTX_get_cert_store(context))));
  return state;
}

}  // namespace

void ExportContextSettings(Napi::Object exports) {
  Export<ConfigureContext>(exports, "configureContext");
  Export<InspectContext>(exports, "inspectContext");
}

}  // namespace tlscraft
