#include "pki/passwords.h"

#include <algorithm>
#include <cmath>

#include "openssl/errors.h"
#include "openssl/pointers.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

template <typename T, auto free_function>
Owned<T, free_function> ParametersOf(const X509_ALGOR* algorithm, const ASN1_ITEM* item) {
  void* parameters =
      algorithm->parameter ? ASN1_TYPE_unpack_sequence(item, algorithm->parameter) : nullptr;
  return Owned<T, free_function>(static_cast<T*>(parameters));
}

}  // namespace

OSSL_LIB_CTX* LegacyLibrary(Napi::Env env) {
  // Never freed, so that no thread has state left in it.
  static const struct Library {
    OSSL_LIB_CTX* context = OSSL_LIB_CTX_new();
    OSSL_PROVIDER* standard = context ? OSSL_PROVIDER_load(context, "default") : nullptr;
    OSSL_PROVIDER* legacy = context ? OSSL_PROVIDER_load(context, "legacy") : nullptr;
  } library;
  Check(env, library.standard != nullptr, "OSSL_PROVIDER_load");
  return library.context;
}

Passwords::Passwords(Napi::Value candidates, Napi::Value iteration_limit)
    : env_(candidates.Env()), limit_(iteration_limit.As<Napi::Number>().DoubleValue()) {
  for (Napi::Value each : ElementsOf(candidates)) candidates_.emplace_back(OptionalStringOf(each));
}

void Passwords::Spend(double iterations) {
  spent_ += iterations;
  if (spent_ <= limit_) return;
  Throw(env_, "LIMIT_EXCEEDED", "The file asks for more key-derivation work than maxIterations");
}

double CountOf(const ASN1_INTEGER* count) {
  uint64_t value = 1;
  if (count && !ASN1_INTEGER_get_uint64(&value, count)) return INFINITY;
  return std::max<double>(value, 1);
}

double IterationsOf(const X509_ALGOR* algorithm) {
  int nid = OBJ_obj2nid(algorithm->algorithm);
  if (nid != NID_pbes2 && nid != NID_pbmac1) {
    auto parameters = ParametersOf<PBEPARAM, PBEPARAM_free>(algorithm, ASN1_ITEM_rptr(PBEPARAM));
    return parameters ? CountOf(parameters->iter) : 0;
  }
  auto outer = ParametersOf<PBE2PARAM, PBE2PARAM_free>(algorithm, ASN1_ITEM_rptr(PBE2PARAM));
  if (!outer) return 0;
  if (OBJ_obj2nid(outer->keyfunc->algorithm) == NID_id_scrypt) {
    auto scrypt = ParametersOf<SCRYPT_PARAMS, SCRYPT_PARAMS_free>(outer->keyfunc,
                                                                  ASN1_ITEM_rptr(SCRYPT_PARAMS));
    return scrypt ? CountOf(scrypt->costParameter) * CountOf(scrypt->blockSize) *
                        CountOf(scrypt->parallelizationParameter)
                  : 0;
  }
  auto pbkdf2 =
      ParametersOf<PBKDF2PARAM, PBKDF2PARAM_free>(outer->keyfunc, ASN1_ITEM_rptr(PBKDF2PARAM));
  // A key longer than any cipher's would multiply the work.
  return pbkdf2 ? CountOf(pbkdf2->iter) * std::ceil(CountOf(pbkdf2->keylength) / 64) : 0;
}

}  // namespace tlscraft
