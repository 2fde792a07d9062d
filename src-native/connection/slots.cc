// OpenSSL has one slot for each callback. These take it, and keep its last user working.
#include <utility>

#include "connection/connection.h"

namespace tlscraft {

void Connection::TakeInfoSlot() {
  if (next_) return;
  previous_info_callback_ = SSL_get_info_callback(ssl_);
  SSL_set_info_callback(ssl_, OnInfo);
}

void Connection::OnInfo(const SSL* ssl, int where, int value) {
  for (Connection* each = First(ssl); each; each = each->next_.get()) {
    if (each->previous_info_callback_) each->previous_info_callback_(ssl, where, value);
  }
  for (Connection* each = First(ssl); each; each = each->next_.get()) {
    for (auto& observer : each->observers_) {
      if (observer) observer->OnInfo(where);
    }
  }
}

void Connection::OnMainStack(std::function<void()> action) {
  if (ASYNC_get_current_job()) {
    deferred_.push_back(std::move(action));
  } else {
    RunDeferred();
    action();
  }
}

void Connection::RunDeferred() {
  for (auto& action : std::exchange(deferred_, {})) action();
}

}  // namespace tlscraft
