#include "extensions/static_extensions.h"

#include <algorithm>

#include "exports.h"
#include "runtime/handle.h"

namespace tlscraft {
namespace {

// ([type, mask, sentIn, payload][]) => handle
Napi::Value MakeExtensionTable(const Napi::CallbackInfo& info) {
  auto table = std::make_shared<StaticExtensions::Table>();
  for (Napi::Value entry : ElementsOf(info[0])) {
    std::vector<Napi::Value> fields = ElementsOf(entry);
    table->push_back({Uint32Of(fields.at(0)), Uint32Of(fields.at(1)), Uint32Of(fields.at(2)),
                      ViewOf(fields.at(3)).Copy()});
  }
  return Handle<StaticExtensions::Table>::New(info.Env(), std::move(table));
}

// (connectionId, table)
void UseExtensionTable(const Napi::CallbackInfo& info) {
  auto table = Handle<StaticExtensions::Table>::Of(info[1]);
  Connection* connection = Instance::Of(info.Env()).FindConnection(info[0]);
  if (connection) connection->observer<StaticExtensions>().table = std::move(table);
}

// (connectionId) => type, message and size as 16 bits each, then the data, for each extension
Napi::Value TakeReceivedExtensions(const Napi::CallbackInfo& info) {
  return ToLatin1(info.Env(), Instance::Of(info.Env()).EmptyMailbox(info[0]));
}

}  // namespace

const StaticExtensions::Entry* StaticExtensions::Find(unsigned int type,
                                                      unsigned int excluding) const {
  for (const Entry& entry : *table) {
    if (entry.type == type) return entry.mask & excluding ? nullptr : &entry;
  }
  return nullptr;
}

bool StaticExtensions::Add(unsigned int type, unsigned int message, unsigned int excluding,
                           const unsigned char** out, size_t* out_size) const {
  const Entry* entry = Find(type, excluding);
  if (!entry || !(entry->sent_in & message)) return false;
  *out = entry->payload.data();
  *out_size = entry->payload.size();
  return true;
}

bool StaticExtensions::Receive(unsigned int type, unsigned int message, unsigned int excluding,
                               ByteView data) {
  // V8 cannot see the mailbox's size, so large payloads must not wait in it for a collection.
  constexpr size_t kMailboxLimit = 1024;
  Bytes& mailbox = connection_.mailbox;
  const Entry* entry = Find(type, excluding);
  uint32_t key = type << 16 | message;
  bool repeated = std::find(seen_.begin(), seen_.end(), key) != seen_.end();
  if (!repeated) seen_.push_back(key);
  if (!entry || !(entry->mask & message) || repeated ||
      mailbox.size() + data.size > kMailboxLimit) {
    return false;
  }
  mailbox.reserve(mailbox.size() + 6 + data.size);
  for (size_t field : {size_t{type}, size_t{message}, data.size}) {
    mailbox.push_back(static_cast<unsigned char>(field >> 8));
    mailbox.push_back(static_cast<unsigned char>(field));
  }
  mailbox.insert(mailbox.end(), data.data, data.data + data.size);
  return true;
}

void ExportStaticExtensions(Napi::Object exports) {
  Export<MakeExtensionTable>(exports, "makeExtensionTable");
  Export<UseExtensionTable>(exports, "useExtensionTable");
  Export<TakeReceivedExtensions>(exports, "takeReceivedExtensions");
}

}  // namespace tlscraft
