// Makes a context's own offer match a template as far as OpenSSL allows.
#include "exports.h"
#include "openssl/compression.h"
#include "openssl/pointers.h"
#include "runtime/secure_context.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

// (kind, names) => whether this OpenSSL knows each
Napi::Value KnowsAlgorithms(const Napi::CallbackInfo& info) {
  ContextPointer context(SSL_CTX_new(TLS_method()));
  Check(info.Env(), context != nullptr, "SSL_CTX_new");
  std::string kind = StringOf(info[0]);
  Napi::Array known = Napi::Array::New(info.Env());
  for (Napi::Value each : ElementsOf(info[1])) {
    bool knows = kind == "compression" ? PreferCompression(context.get(), {int(Uint32Of(each))})
                 : kind == "group"
                     ? SSL_CTX_set1_groups_list(context.get(), StringOf(each).c_str())
                     : SSL_CTX_set1_sigalgs_list(context.get(), StringOf(each).c_str());
    Append(known, Napi::Boolean::New(info.Env(), knows));
  }
  return known;
}

// (nativeContext, offer)
void ConfigureOffer(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[0]);
  Napi::Object offer = info[1].As<Napi::Object>();
  auto check = [&](bool succeeded, const char* what) { Check(info.Env(), succeeded, what); };
  auto has = [&](const char* flag) { return BoolOf(offer.Get(flag)); };

  SSL_CTX_set_security_level(context, Uint32Of(offer.Get("securityLevel")));
  SSL_CTX_set_min_proto_version(context, Uint32Of(offer.Get("minVersion")));
  SSL_CTX_set_max_proto_version(context, Uint32Of(offer.Get("maxVersion")));
  if (std::string groups = StringOf(offer.Get("groups")); !groups.empty()) {
    check(SSL_CTX_set1_groups_list(context, groups.c_str()), "SSL_CTX_set1_groups_list");
  }
  if (std::string schemes = StringOf(offer.Get("schemes")); !schemes.empty()) {
    check(SSL_CTX_set1_sigalgs_list(context, schemes.c_str()), "SSL_CTX_set1_sigalgs_list");
  }
  if (ByteView protocols = ViewOf(offer.Get("protocols")); protocols.size > 0) {
    check(SSL_CTX_set_alpn_protos(context, protocols.data, protocols.size) == 0,
          "SSL_CTX_set_alpn_protos");
  }
  std::vector<int> algorithms;
  for (Napi::Value id : ElementsOf(offer.Get("compression"))) algorithms.push_back(Uint32Of(id));
  if (PreferCompression(context, algorithms)) {
    SSL_CTX_clear_options(context, kNoReceivingCompressedCertificates);
  }
  if (has("staples")) SSL_CTX_set_tlsext_status_type(context, TLSEXT_STATUSTYPE_ocsp);
  SSL_CTX_set_post_handshake_auth(context, has("postHandshakeAuth"));
  SSL_CTX_set_tlsext_max_fragment_length(context, Uint32Of(offer.Get("maxFragmentCode")));
  if (!has("tickets")) SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
  if (!has("encryptThenMac")) SSL_CTX_set_options(context, SSL_OP_NO_ENCRYPT_THEN_MAC);
  if (!has("extendedMasterSecret")) SSL_CTX_set_options(context, SSL_OP_NO_EXTENDED_MASTER_SECRET);
  if (!has("sessionId")) SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
}

}  // namespace

void ExportOffer(Napi::Object exports) {
  Export<KnowsAlgorithms>(exports, "knowsAlgorithms");
  Export<ConfigureOffer>(exports, "configureOffer");
}

}  // namespace tlscraft
