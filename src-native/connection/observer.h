#pragma once

#include <openssl/ssl.h>

namespace tlscraft {

// A feature's state for one connection. It hears from the callback slots that Connection owns.
class Observer {
 public:
  // A connection has at most one observer of each kind.
  enum Kind { kSigner, kKindCount };

  virtual ~Observer() = default;

  // SSL_set_info_callback. May run on a fiber.
  virtual void OnInfo(int /* where */) {}
  // JavaScript's environment is ending.
  virtual void OnDetach() {}
};

}  // namespace tlscraft
