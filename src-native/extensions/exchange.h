#pragma once

#include <optional>
#include <vector>

#include "connection/connection.h"

namespace tlscraft {

struct Extension {
  unsigned int type;
  unsigned int mask;
  // The messages that may carry it from our side.
  unsigned int sent_in;
  // None if JavaScript adds it.
  std::optional<Bytes> payload;
};
// JavaScript has the same list, and is told an extension's index.
using ExtensionTable = std::vector<Extension>;

// Where in the handshake OpenSSL is asking.
struct Place {
  unsigned int message;
  X509* certificate;
  size_t chain_index;
};

// One connection's custom extensions. This applies their masks, and sends fixed payloads.
class ExtensionExchange : public Observer {
 public:
  static constexpr Kind kKind = kExtensions;

  explicit ExtensionExchange(Connection& connection) : connection_(connection) {}

  void Use(std::shared_ptr<const ExtensionTable> table) { table_ = std::move(table); }

  // Null to leave the extension out or, with `alert` set, to end the handshake. The payload lasts
  // until the next call.
  const Bytes* Add(unsigned int type, Place place, std::optional<int>& alert);
  // The alert that ends the handshake, if any.
  std::optional<int> Parse(unsigned int type, Place place, ByteView data);

  void OnInfo(int where) override;

 private:
  std::optional<size_t> IndexOf(unsigned int type, unsigned int message) const;

  Connection& connection_;
  std::shared_ptr<const ExtensionTable> table_;
  // What JavaScript last answered.
  std::optional<Bytes> answer_;
  // Its answers for this handshake's first hello, by index.
  std::vector<std::pair<size_t, std::optional<Bytes>>> first_hello_;
};

}  // namespace tlscraft
