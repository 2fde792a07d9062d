#include "keys/flight_gate.h"

#include <string_view>
#include <utility>

#include "keys/callback_key.h"

namespace tlscraft {
namespace {

// By name, because the numbers of OpenSSL's states changed in 3.2. After an error the name is
// SSLERR, so an alert always passes.
bool IsWritingCertificate(const SSL* ssl) {
  std::string_view state = SSL_state_string(ssl);
  return state == "TWSC" || state == "TWSCC" || state == "TWCC" || state == "TWCCC";
}

}  // namespace

FlightGate* FlightGate::InstallOn(SSL* ssl) {
  FlightGate* gate = Install<FlightGate>(ssl);
  if (gate) gate->ssl_ = ssl;
  return gate;
}

void FlightGate::EndJob() {
  state_ = State::kOpen;
  Write(std::exchange(held_, {}));
  // After a failure, the alert is still in the buffer.
  if (!SSL_want_write(ssl_)) BIO_ctrl(buffer_, BIO_CTRL_FLUSH, 0, nullptr);
}

bool FlightGate::Write(ByteView bytes) {
  if (discard_) return true;
  if (state_ != State::kInJob) return Forward(bytes);
  held_.insert(held_.end(), bytes.data, bytes.data + bytes.size);
  return true;
}

void FlightGate::OnFlightBuffer(BIO* buffer) {
  buffer_ = buffer;
  BIO_set_callback_arg(buffer, reinterpret_cast<char*>(this));
  BIO_set_callback_ex(buffer, BeforeBufferCall);
}

long FlightGate::BeforeBufferCall(BIO* buffer, int operation, const char*, size_t, int command,
                                  long, int result, size_t*) {
  if (operation != BIO_CB_WRITE && operation != BIO_CB_CTRL) return result;
  auto* gate = reinterpret_cast<FlightGate*>(BIO_get_callback_arg(buffer));
  if (!gate->Blocks(operation, command)) return result;
  BIO_set_retry_write(buffer);
  return -1;
}

bool FlightGate::Blocks(int operation, int command) {
  if (state_ == State::kInJob) return operation == BIO_CB_CTRL && command == BIO_CTRL_FLUSH;
  if (operation != BIO_CB_WRITE || !IsWritingCertificate(ssl_)) return false;
  const CallbackKey* key = UnwrapCallbackKey(SSL_get_privatekey(ssl_));
  if (!key || !key->asynchronous) return false;
  state_ = State::kStopped;
  return true;
}

}  // namespace tlscraft
