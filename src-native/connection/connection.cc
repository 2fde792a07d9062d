#include "connection/connection.h"

#include <atomic>
#include <mutex>

#include "openssl/pointers.h"

namespace tlscraft {
namespace {

std::atomic<int> ssl_index{-1};
thread_local SSL* newest_ssl = nullptr;

void OnNewSsl(void* ssl, void*, CRYPTO_EX_DATA*, int, long, void*) {
  newest_ssl = static_cast<SSL*>(ssl);
}

void OnFreeSsl(void* ssl, void* connection, CRYPTO_EX_DATA*, int, long, void*) {
  if (newest_ssl == ssl) newest_ssl = nullptr;
  delete static_cast<Connection*>(connection);
}

}  // namespace

void Connection::WatchNewConnections() {
  static std::once_flag once;
  std::call_once(
      once, [] { ssl_index = SSL_get_ex_new_index(0, nullptr, OnNewSsl, nullptr, OnFreeSsl); });
}

SSL* Connection::NewestSsl() { return newest_ssl; }

Connection* Connection::First(const SSL* ssl) {
  return ssl_index < 0 ? nullptr : static_cast<Connection*>(SSL_get_ex_data(ssl, ssl_index));
}

Connection* Connection::Attach(Instance& instance, SSL* ssl, Napi::Object twin) {
  std::unique_ptr<Connection> connection(new Connection(instance, ssl, twin));
  Connection* first = First(ssl);
  Check(instance.env(), SSL_set_ex_data(ssl, ssl_index, connection.get()) == 1, "SSL_set_ex_data");
  connection->next_.reset(first);
  connection->TakeInfoSlot();
  return connection.release();
}

Connection* Connection::Find(const SSL* ssl, uintptr_t instance_id) {
  for (Connection* each = First(ssl); each; each = each->next_.get()) {
    if (each->instance_ && each->instance_->id() == instance_id) return each;
  }
  return nullptr;
}

Connection::Connection(Instance& instance, SSL* ssl, Napi::Object twin)
    : instance_(&instance), ssl_(ssl), twin_(Napi::Weak(twin)), id_(instance.Register(this)) {}

Connection::~Connection() { Forget(); }

bool Connection::IsUnsafeToWrite() const {
  // OpenSSL does not announce every return to a paused handshake, so only waiting for input counts.
  bool resting = !in_handshake_call_ && (SSL_in_before(ssl_) || SSL_want_read(ssl_));
  return SSL_in_init(ssl_) && !resting;
}

void Connection::Detach() {
  // An observer may hold the last reference to the SSL, and so to this object.
  SslPointer keep_alive = Share(ssl_);
  Forget();
  for (auto& observer : observers_) {
    if (observer) observer->OnDetach();
  }
}

void Connection::Forget() {
  if (!instance_) return;
  instance_->Unregister(id_, std::move(twin_));
  instance_ = nullptr;
}

}  // namespace tlscraft
