#pragma once

#include <optional>
#include <string>

#include "connection/context_state.h"

namespace tlscraft {

// Ties a session to the server name that it was made under. Resuming skips the certificate checks,
// so a session that moved to another name would get past that host's rules. The name is kept in
// the session's application data, which goes into its ticket and into what Node gives out.
class SessionName : public Observer {
 public:
  static constexpr Kind kKind = kSessionName;

  explicit SessionName(Connection& connection) : connection_(connection) {}

  static void CheckTicketsOf(SSL_CTX* context);
  // Node sets its own look-up again for each new socket.
  void CheckCacheOf(ContextState& context);

  // A digest of what was configured for this connection alone. A session resumes only under the
  // same.
  const std::string& settings() const { return settings_; }
  void set_settings(std::string digest) { settings_ = std::move(digest); }

  // A session's verdict cannot be changed, so a listener's late acceptance is noted beside it.
  static void SetExcused(SSL* ssl, bool excused);

  void OnInfo(int where) override;

 private:
  void DropSessionOfAnotherName();
  void MarkSession();

  Connection& connection_;
  std::optional<std::string> name_;
  std::string settings_;
  bool has_resumed_ = false;
};

// The name that the client asked for, or an empty one. OpenSSL forgets it when TLS 1.2 resumes.
std::string ServerNameOf(SSL* ssl);

}  // namespace tlscraft
