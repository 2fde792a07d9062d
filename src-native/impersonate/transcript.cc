#include "impersonate/transcript.h"

#include <cstring>
#include <utility>

namespace tlscraft {
namespace {

thread_local TranscriptFinder* current_finder = nullptr;

}  // namespace

void TranscriptFinder::OnNewBio(void* made, void*, CRYPTO_EX_DATA*, int, long, void*) {
  BIO* bio = static_cast<BIO*>(made);
  // Node's own BIOs claim the same type, so the name decides.
  if (!current_finder || std::strcmp(BIO_method_name(bio), "memory buffer") != 0) return;
  if (BIO_up_ref(bio)) current_finder->candidates_.emplace_back(bio);
}

void TranscriptFinder::Start() {
  [[maybe_unused]] static const int hook =
      BIO_get_ex_new_index(0, nullptr, OnNewBio, nullptr, nullptr);
  if (!std::exchange(started_, true)) outer_ = std::exchange(current_finder, this);
}

void TranscriptFinder::Stop() {
  if (std::exchange(started_, false)) current_finder = outer_;
  candidates_.clear();
}

std::optional<Bytes> TranscriptFinder::Find(ByteView hello) {
  for (BioPointer& candidate : candidates_) {
    // A read-only BIO is a view of someone else's memory, which may have been freed since.
    if (BIO_test_flags(candidate.get(), BIO_FLAGS_MEM_RDONLY)) continue;
    unsigned char* content = nullptr;
    long size = BIO_get_mem_data(candidate.get(), &content);
    if (size < static_cast<long>(hello.size)) continue;
    unsigned char* tail = content + size - hello.size;
    if (std::memcmp(tail, hello.data, hello.size) != 0) continue;
    transcript_ = std::move(candidate);
    candidates_.clear();
    return Bytes(content, tail);
  }
  return std::nullopt;
}

bool TranscriptFinder::Replace(const Bytes& transcript) {
  int size = static_cast<int>(transcript.size());
  BIO* bio = transcript_.get();
  return bio && BIO_reset(bio) == 1 && BIO_write(bio, transcript.data(), size) == size;
}

}  // namespace tlscraft
