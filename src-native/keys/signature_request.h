#pragma once

#include <string>

#include "runtime/values.h"

namespace tlscraft {

struct SignatureRequest {
  // The whole message, not its digest.
  Bytes data;
  // Empty for EdDSA and ML-DSA.
  std::string digest;
  bool pss = false;
  // -1 is the digest's length.
  int salt_length = -1;
};

}  // namespace tlscraft
