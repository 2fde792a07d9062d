#pragma once

#include <openssl/ssl.h>

#include "runtime/values.h"

namespace tlscraft {

// A whole handshake message, or an alert, decrypted.
struct Message {
  bool sent;
  int content_type;
  ByteView bytes;

  bool Is(int handshake_type) const {
    return content_type == SSL3_RT_HANDSHAKE && bytes.size > 0 && bytes.data[0] == handshake_type;
  }
};

// A feature's state for one connection. It hears from the callback slots that Connection owns.
class Observer {
 public:
  // A connection has at most one observer of each kind. They are told in this order.
  enum Kind {
    kSessionName,
    kCompression,
    kExtensions,
    kRewriter,
    kMessageTap,
    kVerifier,
    kSigner,
    kKindCount
  };

  virtual ~Observer() = default;

  // SSL_set_info_callback. May run on a fiber.
  virtual void OnInfo(int /* where */) {}
  // SSL_set_msg_callback, on the main stack. Later observers see a change to `message`.
  virtual void OnMessage(Message& /* message */) {}
  // JavaScript's environment is ending.
  virtual void OnDetach() {}
};

}  // namespace tlscraft
