#include "connection/presets.h"

#include <algorithm>
#include <atomic>
#include <mutex>

namespace tlscraft {
namespace {

struct Entry {
  uintptr_t instance_id;
  Observer::Kind kind;
  Preset preset;
};
using Entries = std::vector<Entry>;

std::atomic<int> context_index{-1};

void OnFreeContext(void*, void* entries, CRYPTO_EX_DATA*, int, long, void*) {
  delete static_cast<Entries*>(entries);
}

Entries* EntriesOf(const SSL_CTX* context) {
  return context_index < 0 ? nullptr
                           : static_cast<Entries*>(SSL_CTX_get_ex_data(context, context_index));
}

}  // namespace

void SetPreset(Instance& instance, SSL_CTX* context, Observer::Kind kind, Preset preset) {
  static std::once_flag once;
  std::call_once(once, [] {
    context_index = SSL_CTX_get_ex_new_index(0, nullptr, nullptr, nullptr, OnFreeContext);
  });
  Entries* entries = EntriesOf(context);
  if (!entries) {
    auto made = std::make_unique<Entries>();
    bool kept = context_index >= 0 && SSL_CTX_set_ex_data(context, context_index, made.get()) == 1;
    Check(instance.env(), kept, "SSL_CTX_set_ex_data");
    entries = made.release();
  }
  auto earlier = std::find_if(entries->begin(), entries->end(), [&](const Entry& entry) {
    return entry.instance_id == instance.id() && entry.kind == kind;
  });
  if (earlier != entries->end()) entries->erase(earlier);
  entries->push_back({instance.id(), kind, std::move(preset)});
}

void ApplyPresets(Instance& instance, Connection& connection) {
  const Entries* entries = EntriesOf(SSL_get_SSL_CTX(connection.ssl()));
  if (!entries) return;
  for (const Entry& entry : *entries) {
    if (entry.instance_id == instance.id()) entry.preset(connection);
  }
}

}  // namespace tlscraft
