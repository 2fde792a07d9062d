#pragma once

#include <napi.h>
#include <openssl/x509_vfy.h>

#include <vector>

namespace tlscraft {

struct Fault {
  // An X509_V_ERR_.
  int number;
  int depth;

  static Fault CurrentOf(const X509_STORE_CTX* context) {
    return {X509_STORE_CTX_get_error(context), X509_STORE_CTX_get_error_depth(context)};
  }
  bool operator==(const Fault& other) const {
    return number == other.number && depth == other.depth;
  }
};

// Runs X509_verify_cert to its end, past any fault.
std::vector<Fault> VerifyToEnd(X509_STORE_CTX* context);
// During that call.
std::vector<Fault>& FaultsSoFar(X509_STORE_CTX* context);

// { chain: DER[], errors: { number, message, depth }[] }
Napi::Object ToReport(Napi::Env env, STACK_OF(X509) * chain, const std::vector<Fault>& faults);

}  // namespace tlscraft
