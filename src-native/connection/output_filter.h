#pragma once

#include <openssl/ssl.h>

#include <memory>

#include "runtime/values.h"

namespace tlscraft {

// A BIO between OpenSSL and Node's write BIO. The SSL owns it, from Install until it is freed.
class OutputFilter {
 public:
  virtual ~OutputFilter() = default;

  // Puts a new T into the SSL's write chain. Null if memory runs out.
  template <typename T>
  static T* Install(SSL* ssl) {
    auto filter = std::make_unique<T>();
    T* installed = filter.get();
    return Insert(ssl, std::move(filter), T::kGoesLast) ? installed : nullptr;
  }

  // A filter that goes last is put next to Node's BIO, so that it sees what the others write too.
  static constexpr bool kGoesLast = false;

 protected:
  // Takes all of `bytes`, which need not be whole records. False fails the connection.
  virtual bool Write(ByteView bytes) = 0;
  virtual bool Flush() { return true; }
  // During a handshake OpenSSL gathers each flight in `buffer`, a BIO in front of this one.
  virtual void OnFlightBuffer(BIO* /* buffer */) {}

  // Passes bytes on towards Node.
  bool Forward(ByteView bytes);

 private:
  static bool Insert(SSL* ssl, std::unique_ptr<OutputFilter> filter, bool last);
  static const BIO_METHOD* Method();

  BIO* bio_ = nullptr;
};

}  // namespace tlscraft
