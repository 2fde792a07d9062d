#include "openssl/verification.h"

#include "openssl/der.h"

namespace tlscraft {
namespace {

int RecordFault(int ok, X509_STORE_CTX* context) {
  // A nested context checks a CRL's issuer. Its failure comes back as a fault of the outer one.
  if (ok || X509_STORE_CTX_get0_parent_ctx(context)) return ok;
  FaultsSoFar(context).push_back(Fault::CurrentOf(context));
  return 1;
}

}  // namespace

std::vector<Fault>& FaultsSoFar(X509_STORE_CTX* context) {
  return *static_cast<std::vector<Fault>*>(X509_STORE_CTX_get_app_data(context));
}

std::vector<Fault> VerifyToEnd(X509_STORE_CTX* context) {
  std::vector<Fault> faults;
  if (!X509_STORE_CTX_set_app_data(context, &faults)) return {{X509_V_ERR_OUT_OF_MEM, 0}};
  X509_STORE_CTX_set_verify_cb(context, RecordFault);
  if (X509_verify_cert(context) != 1 && faults.empty()) {
    int number = X509_STORE_CTX_get_error(context);
    faults.push_back({number == X509_V_OK ? X509_V_ERR_UNSPECIFIED : number, 0});
  }
  return faults;
}

Napi::Object ToReport(Napi::Env env, STACK_OF(X509) * built, const std::vector<Fault>& faults) {
  Napi::Array chain = Napi::Array::New(env);
  for (int i = 0; i < sk_X509_num(built); i++) {
    Append(chain, ToBuffer(env, ToDer(sk_X509_value(built, i), i2d_X509)));
  }
  Napi::Array errors = Napi::Array::New(env);
  for (const Fault& fault : faults) {
    Napi::Object error = Napi::Object::New(env);
    error.Set("number", fault.number);
    error.Set("message", X509_verify_cert_error_string(fault.number));
    error.Set("depth", fault.depth);
    Append(errors, error);
  }
  Napi::Object report = Napi::Object::New(env);
  report.Set("chain", chain);
  report.Set("errors", errors);
  return report;
}

}  // namespace tlscraft
