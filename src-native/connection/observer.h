#pragma once

#include <openssl/ssl.h>

#include <cstring>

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

  bool IsRetryRequest() const {
    // RFC 8446, 4.1.3: the random of a HelloRetryRequest.
    static constexpr char kRandom[] =
        "\xcf\x21\xad\x74\xe5\x9a\x61\x11\xbe\x1d\x8c\x02\x1e\x65\xb8\x91"
        "\xc2\xa2\x11\x16\x7a\xbb\x8c\x5e\x07\x9e\x09\xe2\xc8\xa8\x33\x9c";
    return Is(SSL3_MT_SERVER_HELLO) && bytes.size >= 38 &&
           std::memcmp(bytes.data + 6, kRandom, 32) == 0;
  }
};

// A feature's state for one connection. It hears from the callback slots that Connection owns.
class Observer {
 public:
  // A connection has at most one observer of each kind. They are told in this order.
  enum Kind {
    kSessionName,
    kCompression,
    kStapleChoice,
    kExtensions,
    kSteering,
    kRewriter,
    kApplicationSettings,
    kEncapsulation,
    kSummary,
    kMessageTap,
    kVerifier,
    kSigner,
    kCertificateRequest,
    kPause,
    kLateAlert,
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
