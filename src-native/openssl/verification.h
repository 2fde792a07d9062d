#pragma once

#include <napi.h>
#include <openssl/x509_vfy.h>

namespace tlscraft {

// Runs X509_verify_cert to its end, past any fault, and returns
// { chain: DER[], errors: { number, message, depth }[] }.
Napi::Object VerifyAndReport(Napi::Env env, X509_STORE_CTX* context);

}  // namespace tlscraft
