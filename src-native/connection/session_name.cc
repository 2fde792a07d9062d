#include "connection/session_name.h"

#include <string_view>

#include "connection/refusal.h"
#include "openssl/pointers.h"

namespace tlscraft {
namespace {

// The mark is the name and a NUL, so that a session without a name has one too.
std::optional<std::string_view> MarkOf(SSL_SESSION* session) {
  void* data = nullptr;
  size_t size = 0;
  if (session) SSL_SESSION_get0_ticket_appdata(session, &data, &size);
  if (size == 0) return std::nullopt;
  return std::string_view(static_cast<char*>(data), size - 1);
}

SSL_TICKET_RETURN OnTicket(SSL* ssl, SSL_SESSION* session, const unsigned char*, size_t,
                           SSL_TICKET_STATUS status, void*) {
  bool opened = status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW;
  if (!opened || MarkOf(session) != ServerNameOf(ssl)) return SSL_TICKET_RETURN_IGNORE_RENEW;
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

SSL_SESSION* FindSession(SSL* ssl, const unsigned char* id, int size, int* borrowed) {
  ContextState* context = ContextState::Find(SSL_get_SSL_CTX(ssl));
  if (!context || !context->find_session) return nullptr;
  SSL_SESSION* session = context->find_session(ssl, id, size, borrowed);
  if (MarkOf(session) == ServerNameOf(ssl)) return session;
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
  if (auto mark = SSL_session_reused(ssl) ? MarkOf(SSL_get_session(ssl)) : std::nullopt) {
    return std::string(*mark);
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
}

void SessionName::DropSessionOfAnotherName() {
  SSL* ssl = connection_.ssl();
  Owned<SSL_SESSION, SSL_SESSION_free> offered(SSL_get1_session(ssl));
  if (!offered) return;
  // Taken out first, or OpenSSL would answer with the session's name where the socket has none.
  SSL_set_session(ssl, nullptr);
  if (MarkOf(offered.get()) == ServerNameOf(ssl)) SSL_set_session(ssl, offered.get());
}

void SessionName::MarkSession() {
  SSL* ssl = connection_.ssl();
  SSL_SESSION* session = SSL_get_session(ssl);
  if (!session || (name_ && MarkOf(session) == *name_)) return;
  std::string name = ServerNameOf(ssl);
  SSL_SESSION_set1_ticket_appdata(session, name.c_str(), name.size() + 1);
  // The host's certificate and rules were chosen by the first name.
  if (name_ && name != *name_)
    Abort(connection_, "HELLO_REJECTED", "A later hello names another host");
  name_ = std::move(name);
}

}  // namespace tlscraft
