#pragma once

#include <napi.h>
#include <openssl/x509.h>

#include <vector>

#include "keys/pin.h"

namespace tlscraft {

// A library context with the legacy algorithms, such as RC2. The process's own stays without them.
OSSL_LIB_CTX* LegacyLibrary(Napi::Env env);

// The forms that one password may have in a file, and the work that trying them may cost.
class Passwords {
 public:
  // `candidates` holds strings, and null for "no password", which PKCS#12 tells from an empty one.
  Passwords(Napi::Value candidates, Napi::Value iteration_limit);

  // Calls `attempt(text, size)` until it is true. Throws rather than exceed the limit.
  template <typename Attempt>
  bool Try(double iterations, Attempt attempt) {
    for (Pin& candidate : candidates_) {
      Spend(iterations);
      const auto& text = candidate.value;
      if (!attempt(text ? text->c_str() : nullptr, text ? static_cast<int>(text->size()) : 0))
        continue;
      // The rest of the file most likely has the same form.
      std::swap(candidate.value, candidates_.front().value);
      return true;
    }
    return false;
  }

  double spent() const { return spent_; }

 private:
  void Spend(double iterations);

  Napi::Env env_;
  std::vector<Pin> candidates_;
  double limit_;
  double spent_ = 0;
};

// What one key derivation with this PBES1, PBES2 or PBMAC1 algorithm costs. 0 if it is none.
double IterationsOf(const X509_ALGOR* algorithm);
double CountOf(const ASN1_INTEGER* count);

}  // namespace tlscraft
