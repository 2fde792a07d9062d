#include "connection/session_name.h"

#include <string_view>

#include "connection/refusal.h"
#include "openssl/handshake.h"
#include "openssl/pointers.h"

namespace tlscraft {
namespace {

// Stored as its fields with a NUL after each. The first two are hexadecimal.
struct Mark {
  std::string_view settings, excused, name;

  static std::optional<Mark> Of(SSL_SESSION* session) {
    void* data = nullptr;
    size_t size = 0;
    if (session) SSL_SESSION_get0_ticket_appdata(session, &data, &size);
    if (size == 0) return std::nullopt;
    std::string_view text(static_cast<char*>(data), size - 1);
    size_t first = text.find('\0');
    size_t second = first == text.npos ? first : text.find('\0', first + 1);
    if (second == text.npos) return std::nullopt;
    return Mark{text.substr(0, first), text.substr(first + 1, second - first - 1),
                text.substr(second + 1)};
  }

  void PutOn(SSL_SESSION* session) const {
    std::string text;
    for (std::string_view field : {settings, excused, name}) text.append(field).push_back('\0');
    SSL_SESSION_set1_ticket_appdata(session, text.data(), text.size());
  }
};

std::string SettingsOf(const SSL* ssl) {
  std::string all;
  Connection::ForEachObserver<SessionName>(ssl, [&](SessionName& each) { all += each.settings(); });
  return all;
}

bool Belongs(SSL_SESSION* session, SSL* ssl) {
  std::optional<Mark> mark = Mark::Of(session);
  return mark && mark->name == ServerNameOf(ssl) && mark->settings == SettingsOf(ssl);
}

std::string PeerDigestOf(SSL_SESSION* session) {
  unsigned char digest[SHA256_DIGEST_LENGTH];
  char hex[2 * sizeof(digest) + 1];
  X509* leaf = SSL_SESSION_get0_peer(session);
  bool made = leaf && X509_digest(leaf, EVP_sha256(), digest, nullptr) &&
              OPENSSL_buf2hexstr_ex(hex, sizeof(hex), nullptr, digest, sizeof(digest), '\0');
  return made ? hex : "";
}

SSL_TICKET_RETURN OnTicket(SSL* ssl, SSL_SESSION* session, const unsigned char*, size_t,
                           SSL_TICKET_STATUS status, void*) {
  bool opened = status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW;
  if (!opened || !Belongs(session, ssl)) return SSL_TICKET_RETURN_IGNORE_RENEW;
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

SSL_SESSION* FindSession(SSL* ssl, const unsigned char* id, int size, int* borrowed) {
  ContextState* context = ContextState::Find(SSL_get_SSL_CTX(ssl));
  if (!context || !context->find_session) return nullptr;
  SSL_SESSION* session = context->find_session(ssl, id, size, borrowed);
  if (Belongs(session, ssl)) return session;
  if (!*borrowed) SSL_SESSION_free(session);
  return nullptr;
}

}  // namespace

std::string ServerNameOf(SSL* ssl) {
  // OpenSSL looks for a session before it reads the name.
  if (SSL_client_hello_get0_legacy_version(ssl) != 0) {
    // The list's length, the name's type and its length. OpenSSL refuses any other shape next.
    constexpr size_t kHeader = 5;
    const unsigned char* data = nullptr;
    size_t size = 0;
    SSL_client_hello_get0_ext(ssl, TLSEXT_TYPE_server_name, &data, &size);
    return size > kHeader ? std::string(data + kHeader, data + size) : "";
  }
  if (auto mark = SSL_session_reused(ssl) ? Mark::Of(SSL_get_session(ssl)) : std::nullopt) {
    return std::string(mark->name);
  }
  const char* name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
  return name ? name : "";
}

void SessionName::CheckTicketsOf(SSL_CTX* context) {
  SSL_CTX_set_session_ticket_cb(context, nullptr, OnTicket, nullptr);
}

void SessionName::CheckCacheOf(ContextState& state) {
  SSL_CTX* context = SSL_get_SSL_CTX(connection_.ssl());
  if (SSL_CTX_sess_get_get_cb(context) == FindSession) return;
  state.find_session = SSL_CTX_sess_get_get_cb(context);
  SSL_CTX_sess_set_get_cb(context, FindSession);
}

void SessionName::OnInfo(int where) {
  SSL* ssl = connection_.ssl();
  if (where & SSL_CB_HANDSHAKE_START && !SSL_is_server(ssl) && SSL_in_before(ssl)) {
    DropSessionOfAnotherName();
  }
  if (where & SSL_CB_LOOP) MarkSession();
  if (SSL_session_reused(ssl) && HasVerifiedFinished(ssl, where) &&
      !std::exchange(has_resumed_, true)) {
    std::optional<Mark> mark = Mark::Of(SSL_get_session(ssl));
    bool excused =
        mark && !mark->excused.empty() && mark->excused == PeerDigestOf(SSL_get_session(ssl));
    if (excused) SSL_set_verify_result(ssl, X509_V_OK);
  }
}

void SessionName::SetExcused(SSL* ssl, bool excused) {
  SSL_SESSION* session = SSL_get_session(ssl);
  std::optional<Mark> mark = Mark::Of(session);
  if (!mark || (!excused && mark->excused.empty())) return;
  std::string digest = excused ? PeerDigestOf(session) : "";
  mark->excused = digest;
  mark->PutOn(session);
}

void SessionName::DropSessionOfAnotherName() {
  SSL* ssl = connection_.ssl();
  Owned<SSL_SESSION, SSL_SESSION_free> offered(SSL_get1_session(ssl));
  if (!offered) return;
  // Taken out first, or OpenSSL would answer with the session's name where the socket has none.
  SSL_set_session(ssl, nullptr);
  if (Belongs(offered.get(), ssl)) SSL_set_session(ssl, offered.get());
}

void SessionName::MarkSession() {
  SSL* ssl = connection_.ssl();
  SSL_SESSION* session = SSL_get_session(ssl);
  std::optional<Mark> mark = Mark::Of(session);
  if (!session || (mark && mark->name == name_)) return;
  std::string name = ServerNameOf(ssl);
  std::string settings = SettingsOf(ssl);
  Mark{settings, mark ? mark->excused : "", name}.PutOn(session);
  // The host's certificate and rules were chosen by the first name.
  if (name_ && name != *name_)
    Abort(connection_, "HELLO_REJECTED", "A later hello names another host");
  name_ = std::move(name);
}

}  // namespace tlscraft
