#pragma once

#include <openssl/ssl.h>

#include <functional>

#include "openssl/bytes.h"

namespace tlscraft {

// A BIO between Node's read BIO and OpenSSL, which finds no input while `is_open` says false. The
// SSL owns it.
class InputGate {
 public:
  // Null if memory runs out.
  static InputGate* Install(SSL* ssl, std::function<bool()> is_open);

  // What Node has received since the last call. OpenSSL will still read it.
  ByteView Preview();
  // How many bytes OpenSSL has not read.
  size_t backlog() const;

 private:
  static const BIO_METHOD* Method();
  int Read(char* out, int size);

  BIO* bio_ = nullptr;
  std::function<bool()> is_open_;
  // Node's BIO cannot peek, so previewed bytes are kept here.
  Bytes previewed_;
  size_t served_ = 0;
};

}  // namespace tlscraft
