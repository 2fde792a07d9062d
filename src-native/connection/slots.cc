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
  Connection* first = First(ssl);
  for (Connection* each = first; each; each = each->next_.get()) {
    if (!(where & SSL_CB_ALERT)) each->in_handshake_call_ = !(where & SSL_CB_EXIT);
    if (each->previous_info_callback_) each->previous_info_callback_(ssl, where, value);
  }
  for (Connection* each = first; each; each = each->next_.get()) {
    for (auto& observer : each->observers_) {
      if (observer) observer->OnInfo(where);
    }
  }
}

void Connection::TakeMessageSlot(MessageCallback* previous) {
  if (previous && previous != OnMessage) First(ssl_)->previous_message_callback_ = previous;
  SSL_set_msg_callback(ssl_, OnMessage);
}

void Connection::OnMessage(int sent, int version, int content_type, const void* data, size_t size,
                           SSL* ssl, void* argument) {
  Connection* first = First(ssl);
  Message message{sent != 0, content_type, {static_cast<const unsigned char*>(data), size}};
  // The rest are record headers. Type 0 is a ClientHello in SSL 2's format.
  if (content_type == SSL3_RT_HANDSHAKE || content_type == SSL3_RT_ALERT || content_type == 0) {
    if (ASYNC_get_current_job()) {
      first->deferred_.push_back([first, message, copy = message.bytes.Copy()]() mutable {
        message.bytes = copy;
        first->Dispatch(message);
      });
    } else {
      first->RunDeferred();
      first->Dispatch(message);
    }
  }
  if (!first->previous_message_callback_) return;
  ErrorQueueGuard guard;
  first->previous_message_callback_(sent, version, content_type, message.bytes.data,
                                    message.bytes.size, ssl, argument);
}

void Connection::Dispatch(Message& message) {
  for (Connection* each = this; each; each = each->next_.get()) {
    for (auto& observer : each->observers_) {
      if (observer) observer->OnMessage(message);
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
  for (Connection* each = First(ssl_); each; each = each->next_.get()) {
    for (auto& action : std::exchange(each->deferred_, {})) action();
  }
}

}  // namespace tlscraft
