#include "impersonate/binder.h"

#include <algorithm>

#include "openssl/handshake.h"

namespace tlscraft {

bool RenewBinder(const SSL* ssl, const Bytes& earlier, ByteView original, Bytes& rewritten) {
  const SSL_SESSION* session = SSL_get_session(ssl);
  if (!session) return false;
  KeySchedule schedule = ScheduleFor(SSL_SESSION_get0_cipher(session));
  size_t size = schedule.size();
  // The list's length, the binder's length, and the binder.
  size_t list_size = 3 + size;
  if (std::min(original.size, rewritten.size()) < list_size) return false;
  Secret key = schedule.Derive(schedule.Extract(KeyOf(session)), "res binder", Bytes());
  auto binder_of = [&](ByteView hello) {
    Bytes transcript = earlier;
    Extend(transcript, {hello.data, hello.size - list_size});
    return schedule.Authenticate(key, transcript);
  };
  Bytes before = binder_of(original), after = binder_of(rewritten);
  if (!schedule.ok() || CRYPTO_memcmp(before.data(), original.data + original.size - size, size)) {
    return false;
  }
  std::copy(after.begin(), after.end(), rewritten.end() - size);
  return true;
}

}  // namespace tlscraft
