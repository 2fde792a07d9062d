#pragma once

#include <vector>

#include "connection/connection.h"

namespace tlscraft {

// Serves a connection whose extensions have no callbacks, without entering JavaScript, which would
// cost some percent of a handshake. It takes only the plain cases. The rest still go there.
class StaticExtensions : public Observer {
 public:
  static constexpr Kind kKind = kStaticExtensions;

  struct Entry {
    unsigned int type;
    unsigned int mask;
    // The messages to send `payload` in.
    unsigned int sent_in;
    Bytes payload;
  };
  using Table = std::vector<Entry>;

  explicit StaticExtensions(Connection& connection) : connection_(connection) {}

  // False to leave the extension out.
  bool Add(unsigned int type, unsigned int message, unsigned int excluding,
           const unsigned char** out, size_t* out_size) const;
  // Puts the extension in the mailbox. False if JavaScript has to look at it.
  bool Receive(unsigned int type, unsigned int message, unsigned int excluding, ByteView data);

  std::shared_ptr<Table> table;

 private:
  const Entry* Find(unsigned int type, unsigned int excluding) const;

  Connection& connection_;
  // Type and message of what has come. A repeat is not a plain case.
  std::vector<uint32_t> seen_;
};

}  // namespace tlscraft
