#include "pkcs11/session.h"

#include <map>

namespace tlscraft::pkcs11 {

struct Slot {
  struct Entry {
    uint64_t serial;
    unsigned generation;
    // Empty while its closing is on the way.
    std::weak_ptr<Session> session;
  };

  // Held while sessions are opened or closed.
  std::timed_mutex opening;
  // Held only to read or change `by_handle`.
  std::mutex mutex;
  std::map<ck::Ulong, Entry> by_handle;
  size_t last_shared = 0;

  std::map<ck::Ulong, Entry> Entries() {
    std::lock_guard lock(mutex);
    return by_handle;
  }

  void Close(Module& module, const Module::Access& functions, ck::Ulong handle, uint64_t serial) {
    std::unique_lock lock(mutex);
    auto found = by_handle.find(handle);
    if (found == by_handle.end() || found->second.serial != serial) return;
    bool is_open = found->second.generation == module.generation();
    by_handle.erase(found);
    lock.unlock();
    if (is_open) functions->CloseSession(handle);
  }
};

namespace {

std::atomic<uint64_t> last_serial{0};

Slot& SlotOf(Module& module, ck::Ulong id) {
  static auto* const mutex = new std::mutex();
  static auto* const slots = new std::map<std::pair<Module*, ck::Ulong>, Slot>();
  std::lock_guard lock(*mutex);
  return (*slots)[{&module, id}];
}

}  // namespace

Session::Session(Module& module, Slot& slot, ck::Ulong handle, bool writable)
    : module_(module),
      slot_(slot),
      handle_(handle),
      writable_(writable),
      generation_(module.generation()),
      serial_(++last_serial) {}

Session::~Session() {
  Deadline deadline = Deadline::clock::now() + std::chrono::seconds(10);
  module_.threads.Post(
      deadline, [&module = module_, &slot = slot_, handle = handle_, serial = serial_, deadline] {
        try {
          auto opening = Exclusive(slot.opening, deadline);
          slot.Close(module, Module::Access(module, deadline), handle, serial);
        } catch (const Failure&) {
          // The next Obtain closes it.
        }
      });
}

std::shared_ptr<Session> Session::Obtain(Module& module, ck::Ulong id, bool writable, size_t limit,
                                         Deadline deadline) {
  Slot& slot = SlotOf(module, id);
  auto opening = Exclusive(slot.opening, deadline);
  Module::Access functions(module, deadline);
  std::vector<std::shared_ptr<Session>> shareable;
  std::shared_ptr<Session> busy;
  for (const auto& [handle, entry] : slot.Entries()) {
    std::shared_ptr<Session> session = entry.session.lock();
    if (session && session->IsUsable()) {
      if (session->writable_ || !writable) shareable.push_back(session);
      continue;
    }
    // Now, since it counts against the token's limit, unless a call is still in it.
    std::unique_lock<std::timed_mutex> unused;
    if (session) unused = std::unique_lock(session->mutex_, std::try_to_lock);
    if (!session || unused) {
      slot.Close(module, functions, handle, entry.serial);
    } else {
      busy = session;
    }
  }

  ck::Ulong handle = 0;
  ck::Ulong flags = ck::kSerialSession | (writable ? ck::kWritableSession : 0);
  ck::Status status = shareable.size() >= limit
                          ? ck::kSessionCount
                          : functions->OpenSession(id, flags, nullptr, nullptr, &handle);
  if (status == ck::kSessionCount && !shareable.empty())
    return shareable[++slot.last_shared % shareable.size()];
  if (status == ck::kSessionCount && busy) {
    auto unused = Exclusive(busy->mutex_, deadline);
    slot.Close(module, functions, busy->handle_, busy->serial_);
    status = functions->OpenSession(id, flags, nullptr, nullptr, &handle);
  }
  Require(status, "C_OpenSession");

  std::shared_ptr<Session> session(new Session(module, slot, handle, writable));
  std::shared_ptr<Session> former;
  std::lock_guard lock(slot.mutex);
  Slot::Entry& entry = slot.by_handle[handle];
  if ((former = entry.session.lock())) former->Retire();
  entry = {session->serial_, session->generation_, session};
  return session;
}

void Session::Note(ck::Status status) {
  if (status == ck::kOperationActive || status == ck::kGeneralError) return Retire();
  for (ck::Status loss :
       {ck::kSlotIdInvalid, ck::kDeviceError, ck::kDeviceRemoved, ck::kSessionClosed,
        ck::kSessionHandleInvalid, ck::kTokenNotPresent, ck::kNotInitialized}) {
    // One that was retired already tells nothing about those that were opened since.
    if (status != loss || is_retired_) continue;
    for (const auto& [handle, entry] : slot_.Entries()) {
      if (auto session = entry.session.lock()) session->Retire();
    }
  }
}

}  // namespace tlscraft::pkcs11
