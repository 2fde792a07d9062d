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

// In the order of lib/impersonate/offer.ts.
enum Argument {
  kContext,
  kSecurityLevel,
  kMinVersion,
  kMaxVersion,
  kGroups,
  kSchemes,
  kProtocols,
  kCompression,
  kMaxFragmentCode,
  kStaples,
  kTimestamps,
  kPostHandshakeAuth,
  kTickets,
  kEncryptThenMac,
  kExtendedMasterSecret,
  kSessionId
};

void ConfigureOffer(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[kContext]);
  auto check = [&](bool succeeded, const char* what) { Check(info.Env(), succeeded, what); };
  auto has = [&](Argument flag) { return BoolOf(info[flag]); };

  SSL_CTX_set_security_level(context, Uint32Of(info[kSecurityLevel]));
  SSL_CTX_set_min_proto_version(context, Uint32Of(info[kMinVersion]));
  SSL_CTX_set_max_proto_version(context, Uint32Of(info[kMaxVersion]));
  if (std::string groups = StringOf(info[kGroups]); !groups.empty()) {
    check(SSL_CTX_set1_groups_list(context, groups.c_str()), "SSL_CTX_set1_groups_list");
  }
  if (std::string schemes = StringOf(info[kSchemes]); !schemes.empty()) {
    check(SSL_CTX_set1_sigalgs_list(context, schemes.c_str()), "SSL_CTX_set1_sigalgs_list");
  }
  if (Bytes protocols = FromLatin1(info[kProtocols]); !protocols.empty()) {
    check(SSL_CTX_set_alpn_protos(context, protocols.data(), protocols.size()) == 0,
          "SSL_CTX_set_alpn_protos");
  }
  std::vector<int> algorithms;
  for (Napi::Value id : ElementsOf(info[kCompression])) algorithms.push_back(Uint32Of(id));
  if (PreferCompression(context, algorithms)) {
    SSL_CTX_clear_options(context, kNoReceivingCompressedCertificates);
  }
  if (has(kStaples)) SSL_CTX_set_tlsext_status_type(context, TLSEXT_STATUSTYPE_ocsp);
  if (has(kTimestamps)) {
    // Unless an extension is registered for them, OpenSSL takes SCTs for an unsolicited answer.
    unsigned int messages = SSL_EXT_CLIENT_HELLO | SSL_EXT_TLS1_2_SERVER_HELLO |
                            SSL_EXT_TLS1_3_CERTIFICATE | SSL_EXT_TLS1_3_CERTIFICATE_REQUEST;
    check(SSL_CTX_add_custom_ext(context, TLSEXT_TYPE_signed_certificate_timestamp, messages,
                                 nullptr, nullptr, nullptr, nullptr, nullptr),
          "SSL_CTX_add_custom_ext");
  }
  SSL_CTX_set_post_handshake_auth(context, has(kPostHandshakeAuth));
  SSL_CTX_set_tlsext_max_fragment_length(context, Uint32Of(info[kMaxFragmentCode]));
  if (!has(kTickets)) SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
  if (!has(kEncryptThenMac)) SSL_CTX_set_options(context, SSL_OP_NO_ENCRYPT_THEN_MAC);
  if (!has(kExtendedMasterSecret)) SSL_CTX_set_options(context, SSL_OP_NO_EXTENDED_MASTER_SECRET);
  if (!has(kSessionId)) SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
}

}  // namespace

void ExportOffer(Napi::Object exports) {
  Export<KnowsAlgorithms>(exports, "knowsAlgorithms");
  Export<ConfigureOffer>(exports, "configureOffer");
}

}  // namespace tlscraft
