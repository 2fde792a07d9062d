#include "connection/late_alert.h"

#include <algorithm>
#include <string_view>

#include "connection/context_state.h"
#include "openssl/handshake.h"

namespace tlscraft {

void LateAlert::MarkLastOutput() {
  bool server = SSL_is_server(ssl_);
  if (HasMadeFinished(ssl_)) {
    bool sent_no_data = server && SSL_version(ssl_) == TLS1_3_VERSION && !HasReadFinished(ssl_);
    form_ = sent_no_data ? Form::kSealed : Form::kNone;
  } else if (server) {
    form_ = Form::kPlain;
  } else {
    form_ =
        SSL_state_string(ssl_) == std::string_view("TWCH") ? Form::kNone : Form::kSealedOnceKeyed;
  }
}

Bytes LateAlert::RecordFor(unsigned char description) {
  bool keyed = secret_.size() > 0;
  if (form_ == Form::kPlain || (form_ == Form::kSealedOnceKeyed && !keyed)) {
    return {SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL, description};
  }
  if (form_ == Form::kNone || !keyed) return {};
  const SSL_CIPHER* suite = SSL_get_current_cipher(ssl_);
  Bytes alert = {SSL3_AL_FATAL, description};
  return ScheduleFor(suite).Seal(AeadOf(suite), std::exchange(secret_, Secret()), SSL3_RT_ALERT,
                                 alert);
}

void LateAlert::OnInfo(int where) {
  if (where & SSL_CB_HANDSHAKE_DONE && form_ == Form::kNone) Forget();
  // A signer's job borrows the slot while it runs on its fiber.
  if (!(where & SSL_CB_LOOP) || HasMadeFinished(ssl_) || ASYNC_get_current_job()) return;
  // A server's secret is logged before it sees the client's certificate.
  bool may_need_secret = SSL_is_server(ssl_) ? SSL_get_verify_mode(ssl_) & SSL_VERIFY_PEER
                                             : form_ == Form::kSealedOnceKeyed;
  if (may_need_secret && SSL_version(ssl_) == TLS1_3_VERSION) TakeKeylogSlot();
}

// The slot is the context's, and Node takes it whenever a socket gets a 'keylog' listener.
void LateAlert::TakeKeylogSlot() {
  SSL_CTX* context = SSL_get_SSL_CTX(ssl_);
  ContextState* state = ContextState::Find(context);
  auto holder = SSL_CTX_get_keylog_callback(context);
  if (!state || holder == OnKeylog) return;
  auto& others = state->keylog_callbacks;
  if (holder && std::count(others.begin(), others.end(), holder) == 0) others.push_back(holder);
  SSL_CTX_set_keylog_callback(context, OnKeylog);
}

void LateAlert::OnKeylog(const SSL* ssl, const char* line) {
  // Two copies of the addon each call the other.
  thread_local const char* current_line = nullptr;
  if (line == current_line) return;
  std::string_view text = line;
  if (text.rfind(
          SSL_is_server(ssl) ? "SERVER_TRAFFIC_SECRET_0 " : "CLIENT_HANDSHAKE_TRAFFIC_SECRET ",
          0) == 0) {
    const char* hex = line + text.rfind(' ') + 1;
    Connection::ForEachObserver<LateAlert>(ssl, [&](LateAlert& alert) {
      size_t size = 0;
      alert.secret_ = Secret(EVP_MAX_MD_SIZE);
      OPENSSL_hexstr2buf_ex(alert.secret_.data(), alert.secret_.size(), &size, hex, '\0');
      alert.secret_.Truncate(size);
    });
  }
  ContextState* state = ContextState::Find(SSL_get_SSL_CTX(ssl));
  if (!state) return;
  const char* outer = std::exchange(current_line, line);
  for (auto callback : std::vector(state->keylog_callbacks)) callback(ssl, line);
  current_line = outer;
}

}  // namespace tlscraft
