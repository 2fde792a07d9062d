#include "extensions/exchange.h"

#include "openssl/der.h"

namespace tlscraft {
namespace {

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

// What JavaScript is told of a place in a Certificate message.
Napi::Value CertificateEntry(Napi::Env env, Place place) {
  if (!place.certificate) return env.Undefined();
  Napi::Object entry = Napi::Object::New(env);
  entry.Set("der", ToBuffer(env, ToDer(place.certificate, i2d_X509)));
  entry.Set("chainIndex", place.chain_index);
  return entry;
}

}  // namespace

std::optional<size_t> ExtensionExchange::IndexOf(unsigned int type, unsigned int message) const {
  for (size_t index = 0; index < table_->size(); index++) {
    const Extension& extension = (*table_)[index];
    if (extension.type == type && !(extension.mask & ExcludingFlags(connection_.ssl(), message)))
      return index;
  }
  return std::nullopt;
}

const Bytes* ExtensionExchange::Add(unsigned int type, Place place, std::optional<int>& alert) {
  auto pointer_to = [](const std::optional<Bytes>& payload) {
    return payload ? &*payload : nullptr;
  };
  std::optional<size_t> index = IndexOf(type, place.message);
  if (!index || !((*table_)[*index].sent_in & place.message)) return nullptr;
  if (const Bytes* fixed = pointer_to((*table_)[*index].payload)) return fixed;

  bool in_hello = place.message == SSL_EXT_CLIENT_HELLO;
  // RFC 8446, 4.1.2: the hello after a HelloRetryRequest repeats the first one.
  for (const auto& [earlier, payload] : first_hello_) {
    if (in_hello && earlier == *index) return pointer_to(payload);
  }
  answer_.reset();
  // The handler answers with the payload, with an alert's number, or with nothing to send.
  bool answered = connection_.CallJavaScript(Handler::kAddExtension, [&](Napi::Env env, auto call) {
    Napi::Value answer = call(*index, place.message, CertificateEntry(env, place));
    if (answer.IsTypedArray()) {
      answer_ = ViewOf(answer).Copy();
    } else if (!answer.IsUndefined()) {
      alert = Uint32Of(answer);
    }
  });
  if (!answered) alert = SSL_AD_INTERNAL_ERROR;
  if (alert) return nullptr;
  return pointer_to(in_hello ? first_hello_.emplace_back(*index, std::move(answer_)).second
                             : answer_);
}

std::optional<int> ExtensionExchange::Parse(unsigned int type, Place place, ByteView data) {
  std::optional<size_t> index = IndexOf(type, place.message);
  if (!index) return std::nullopt;
  std::optional<int> alert = SSL_AD_INTERNAL_ERROR;
  // The handler answers with an alert's number, or with nothing to accept.
  connection_.CallJavaScript(Handler::kParseExtension, [&](Napi::Env env, auto call) {
    Napi::Value answer =
        call(*index, place.message, CertificateEntry(env, place), ToBuffer(env, data));
    alert = answer.IsUndefined() ? std::nullopt : std::optional<int>(Uint32Of(answer));
  });
  return alert;
}

void ExtensionExchange::OnInfo(int where) {
  if (where & (SSL_CB_HANDSHAKE_START | SSL_CB_HANDSHAKE_DONE)) first_hello_.clear();
  if (where & SSL_CB_EXIT) answer_.reset();
}

}  // namespace tlscraft
