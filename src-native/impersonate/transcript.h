#pragma once

#include <optional>
#include <vector>

#include "openssl/pointers.h"
#include "runtime/values.h"

namespace tlscraft {

// Until the ServerHello, OpenSSL keeps the handshake transcript in a memory BIO that no call
// returns. This notes the memory BIOs that the thread makes while a hello is being prepared.
class TranscriptFinder {
 public:
  ~TranscriptFinder() { Stop(); }

  void Start();
  void Stop();

  // What precedes `hello` in the transcript that ends with it. Nothing if there is none.
  std::optional<Bytes> Find(ByteView hello);
  // Replaces the transcript that Find found last. OpenSSL uses it until it acts on a ServerHello.
  bool Replace(const Bytes& transcript);
  void Release() { transcript_.reset(); }

 private:
  static void OnNewBio(void* bio, void*, CRYPTO_EX_DATA*, int, long, void*);

  std::vector<BioPointer> candidates_;
  BioPointer transcript_;
  // A callback may run another connection's handshake inside ours.
  TranscriptFinder* outer_ = nullptr;
  bool started_ = false;
};

}  // namespace tlscraft
