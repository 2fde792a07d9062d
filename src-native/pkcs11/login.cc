#include "pkcs11/login.h"

#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <map>
#include <set>

namespace tlscraft::pkcs11 {
namespace {

struct Attempts {
  // Held during a login, or two threads could each spend a try on one PIN.
  std::timed_mutex mutex;
  // For either kind of login, since a card may count both against one PIN.
  std::set<Bytes> refused;
  std::atomic<unsigned> pad_failures{0};
  ck::Status pad_status = ck::kOk;
};

Attempts& AttemptsOn(const std::string& token) {
  static auto* const mutex = new std::mutex();
  static auto* const attempts = new std::map<std::string, Attempts>();
  std::lock_guard lock(*mutex);
  return (*attempts)[token];
}

// A wrong PIN may be another token's right one, so it is not kept as it is.
Bytes Digest(const Bytes& pin) {
  static unsigned char key[32];
  static const bool has_key = RAND_bytes(key, sizeof(key)) == 1;
  Bytes digest(32);
  if (!has_key ||
      !HMAC(EVP_sha256(), key, sizeof(key), pin.data(), pin.size(), digest.data(), nullptr)) {
    throw Failure{"C_Login", ck::kGeneralError};
  }
  return digest;
}

}  // namespace

bool IsLoggedIn(const Module::Access& functions, ck::Ulong session) {
  ck::SessionInfo info = {};
  Require(functions->GetSessionInfo(session, &info), "C_GetSessionInfo");
  // CKS_RO_USER_FUNCTIONS, CKS_RW_USER_FUNCTIONS
  return info.state == 1 || info.state == 3;
}

void Login(const Module::Access& functions, ck::Ulong session, ck::Ulong user,
           Credential& credential, Deadline deadline) {
  Attempts& attempts = AttemptsOn(credential.token);
  unsigned earlier_failures = attempts.pad_failures;
  auto lock = Exclusive(attempts.mutex, deadline);
  // Another thread may have logged in while this one waited.
  if (user == ck::kUser && IsLoggedIn(functions, session)) return;
  auto& pin = credential.pin;
  bool is_at_pad = !pin && user == ck::kUser;
  // Whoever cancelled at the pad has answered for the logins that were waiting.
  if (is_at_pad && attempts.pad_failures != earlier_failures)
    Require(attempts.pad_status, "C_Login");
  Bytes attempt = pin ? Digest(*pin) : Bytes();
  if (attempts.refused.count(attempt) > 0) throw Failure{"refusedPin", ck::kPinIncorrect};

  // A null pointer would ask for the PIN pad.
  ck::Byte empty = 0;
  ck::Byte* text = !pin ? nullptr : pin->empty() ? &empty : pin->data();
  ck::Status status = functions->Login(session, user, text, pin ? pin->size() : 0);
  bool is_wrong =
      status == ck::kPinIncorrect || status == ck::kPinInvalid || status == ck::kPinLenRange;
  if (is_wrong && pin) attempts.refused.insert(attempt);
  if (status == ck::kOk || status == ck::kUserAlreadyLoggedIn) return;
  if (is_at_pad && (is_wrong || status == ck::kFunctionCanceled)) {
    attempts.pad_status = status;
    attempts.pad_failures++;
  }
  throw Failure{"C_Login", status};
}

}  // namespace tlscraft::pkcs11
