#include "impersonate/application_settings.h"

#include <openssl/dh.h>

#include <algorithm>

#include "connection/context_state.h"
#include "connection/refusal.h"
#include "openssl/handshake.h"
#include "openssl/pointers.h"

namespace tlscraft {
namespace {

constexpr size_t kMessageHeader = 4;

// OpenSSL keeps its keys of the exchange, and not the result. Empty on failure.
Secret SharedSecretOf(SSL* ssl, ByteView server_share) {
  EVP_PKEY *own_key = nullptr, *peer_key = nullptr;
  SSL_get_tmp_key(ssl, &own_key);
  SSL_get_peer_tmp_key(ssl, &peer_key);
  KeyPointer own(own_key), peer(peer_key);
  KeyContextPointer owner(own ? EVP_PKEY_CTX_new_from_pkey(nullptr, own_key, nullptr) : nullptr);
  EVP_PKEY_CTX* run = owner.get();
  // The largest is that of ffdhe8192.
  size_t size = 1024;
  Secret shared(size);
  // A KEM's share is no key.
  bool made =
      run && (peer ? EVP_PKEY_derive_init(run) > 0 &&
                         (!EVP_PKEY_is_a(own_key, "DH") || EVP_PKEY_CTX_set_dh_pad(run, 1) > 0) &&
                         EVP_PKEY_derive_set_peer(run, peer_key) > 0 &&
                         EVP_PKEY_derive(run, shared.data(), &size) > 0
                   : EVP_PKEY_decapsulate_init(run, nullptr) > 0 &&
                         EVP_PKEY_decapsulate(run, shared.data(), &size, server_share.data,
                                              server_share.size) > 0);
  shared.Truncate(made ? size : 0);
  return shared;
}

bool Mentions(ByteView message, uint16_t type) {
  const unsigned char pattern[] = {static_cast<unsigned char>(type >> 8),
                                   static_cast<unsigned char>(type)};
  const unsigned char* end = message.data + message.size;
  return std::search(message.data, end, pattern, pattern + 2) != end;
}

}  // namespace

void ApplicationSettings::Offer(FlightSwap* swap, std::vector<uint16_t> types, Bytes transcript) {
  swap_ = swap;
  types_ = std::move(types);
  transcript_ = std::move(transcript);
  stage_ = Stage::kOffered;
}

void ApplicationSettings::Withdraw() {
  stage_ = Stage::kOff;
  transcript_ = server_hello_ = Bytes();
  traffic_secret_ = Secret();
  master_secret_ = Secret();
}

void ApplicationSettings::Fail() {
  Withdraw();
  Abort(connection_, "REWRITE_FAILED", "The handshake could not be finished with ALPS");
}

void ApplicationSettings::OnInfo(int where) {
  // No sooner, or an encrypted alert would be swallowed too.
  if (stage_ == Stage::kAgreed && HasVerifiedFinished(connection_.ssl(), where)) {
    swap_->Withhold(SSL3_RT_APPLICATION_DATA);
  }
}

void ApplicationSettings::OnMessage(Message& message) {
  if (stage_ == Stage::kOff || message.content_type != SSL3_RT_HANDSHAKE) return;
  ErrorQueueGuard guard;
  if (stage_ == Stage::kFinished) {
    if (message.Is(SSL3_MT_NEWSESSION_TICKET)) OnTicket(message.bytes);
  } else if (stage_ == Stage::kOffered) {
    if (message.Is(SSL3_MT_SERVER_HELLO)) {
      server_hello_ = message.bytes.Copy();
    } else if (message.Is(SSL3_MT_ENCRYPTED_EXTENSIONS)) {
      OnEncryptedExtensions(message.bytes);
    } else if (!message.sent) {
      Withdraw();
    }
  } else if (!message.sent) {
    Extend(transcript_, message.bytes);
  } else if (message.Is(SSL3_MT_CERTIFICATE)) {
    Extend(own_messages_, message.bytes);
  } else if (!message.Is(SSL3_MT_FINISHED) || !ReplaceFlight(message.bytes)) {
    // A CertificateVerify would cover OpenSSL's transcript, and not the server's.
    Fail();
  }
}

// The handler answers with { message, serverShare }, or with nothing if the server passed it over.
void ApplicationSettings::OnEncryptedExtensions(ByteView message) {
  auto is_mentioned = [&](uint16_t type) { return Mentions(message, type); };
  if (std::none_of(types_.begin(), types_.end(), is_mentioned)) return Withdraw();
  Bytes server_share;
  bool answered =
      connection_.CallJavaScript(Handler::kApplicationSettings, [&](Napi::Env env, auto call) {
        Napi::Value answer = call(ToBuffer(env, message), ToBuffer(env, server_hello_));
        if (answer.IsUndefined()) return;
        own_settings_ = ViewOf(FieldOf(answer, "message")).Copy();
        server_share = ViewOf(FieldOf(answer, "serverShare")).Copy();
      });
  if (answered && own_settings_.empty()) return Withdraw();
  Extend(transcript_, std::exchange(server_hello_, {}));
  if (!answered || !DeriveSecrets(server_share)) return Fail();
  Extend(transcript_, message);
  stage_ = Stage::kAgreed;
}

bool ApplicationSettings::DeriveSecrets(ByteView server_share) {
  SSL* ssl = connection_.ssl();
  KeySchedule schedule = ScheduleFor(SSL_get_current_cipher(ssl));
  Secret shared = SharedSecretOf(ssl, server_share);
  if (shared.size() == 0) return false;
  Secret early = schedule.Extract(SSL_session_reused(ssl) ? KeyOf(SSL_get_session(ssl))
                                                          : Secret(schedule.size()));
  Secret handshake = schedule.Advance(early, shared);
  traffic_secret_ = schedule.Derive(handshake, "c hs traffic", transcript_);
  master_secret_ = schedule.Advance(handshake, Bytes(schedule.size()));
  return schedule.ok();
}

bool ApplicationSettings::ReplaceFlight(ByteView finished) {
  const SSL_CIPHER* suite = SSL_get_current_cipher(connection_.ssl());
  KeySchedule schedule = ScheduleFor(suite);
  auto after = [&](const Bytes& flight) {
    Bytes whole = transcript_;
    Extend(whole, flight);
    return whole;
  };
  // OpenSSL's own Finished shows that our secrets and our transcript are right.
  Bytes expected = schedule.Authenticate(traffic_secret_, after(own_messages_));
  if (finished.size != kMessageHeader + expected.size() ||
      CRYPTO_memcmp(finished.data + kMessageHeader, expected.data(), expected.size()) != 0) {
    return false;
  }
  Bytes flight = own_settings_;
  Extend(flight, own_messages_);
  Bytes code = schedule.Authenticate(traffic_secret_, after(flight));
  Extend(flight, {finished.data, kMessageHeader});
  Extend(flight, code);
  Bytes record = schedule.Seal(AeadOf(suite), traffic_secret_, SSL3_RT_HANDSHAKE, flight);
  resumption_secret_ = schedule.Derive(master_secret_, "res master", after(flight));
  Withdraw();
  stage_ = Stage::kFinished;
  return schedule.ok() && swap_->ReplaceWithRecords(std::move(record));
}

void ApplicationSettings::OnTicket(ByteView message) {
  // The nonce follows the lifetime and the age. OpenSSL refuses a ticket that ends sooner.
  constexpr size_t kNonce = kMessageHeader + 9;
  if (message.size < kNonce || message.size < kNonce + message.data[kNonce - 1]) return;
  SSL* ssl = connection_.ssl();
  KeySchedule schedule = ScheduleFor(SSL_get_current_cipher(ssl));
  ticket_key_ = schedule.Expand(resumption_secret_, "resumption",
                                {message.data + kNonce, message.data[kNonce - 1]}, schedule.size());
  SSL_CTX* context = SSL_get_SSL_CTX(ssl);
  ContextState* state = ContextState::Find(context);
  if (!schedule.ok() || !state) return Fail();
  // Node sets its own callback again for each new socket.
  if (SSL_CTX_sess_get_new_cb(context) == RepairSession) return;
  state->take_session = SSL_CTX_sess_get_new_cb(context);
  SSL_CTX_sess_set_new_cb(context, RepairSession);
}

int ApplicationSettings::RepairSession(SSL* ssl, SSL_SESSION* session) {
  Connection::ForEachObserver<ApplicationSettings>(ssl, [&](ApplicationSettings& each) {
    Secret key = std::exchange(each.ticket_key_, Secret());
    if (key.size() > 0) SSL_SESSION_set1_master_key(session, key.data(), key.size());
  });
  ContextState* state = ContextState::Find(SSL_get_SSL_CTX(ssl));
  return state && state->take_session ? state->take_session(ssl, session) : 0;
}

}  // namespace tlscraft
