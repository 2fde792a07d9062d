// Verification in memory, and the trust stores of contexts.
#include <openssl/x509v3.h>

#include "exports.h"
#include "openssl/der.h"
#include "openssl/verification.h"
#include "pki/stored_crls.h"
#include "runtime/handle.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

struct Store {
  Owned<X509_STORE, X509_STORE_free> store;
  bool named_authorities = false;
  CertificateStack intermediates;
  StoredCrls crls;
};

void FreeList(STACK_OF(X509_CRL) * crls) { sk_X509_CRL_free(crls); }

CrlPointer CrlOf(Napi::Value der) {
  auto crl = FromDer<CrlPointer>(ViewOf(der), d2i_X509_CRL);
  if (!crl) Throw(der.Env(), "DAMAGED_FILE", "crls: An entry of a CRL is damaged");
  return crl;
}

// (roots, intermediates, { raw, shell }[]) => handle
Napi::Value MakeStore(const Napi::CallbackInfo& info) {
  auto made = std::make_shared<Store>();
  made->store.reset(X509_STORE_new());
  Check(info.Env(), made->store != nullptr, "X509_STORE_new");
  for (Napi::Value root : ElementsOf(info[0])) {
    Check(info.Env(), X509_STORE_add_cert(made->store.get(), CertificateOf(root).get()),
          "X509_STORE_add_cert");
  }
  made->intermediates = CertificatesOf(info[1]);
  for (Napi::Value crl : ElementsOf(info[2]))
    made->crls.Add(CrlOf(FieldOf(crl, "raw")), CrlOf(FieldOf(crl, "shell")));
  Check(info.Env(), made->crls.InstallOn(made->store.get()), "X509_STORE_CTX_init");
  return Handle<Store>::New(info.Env(), std::move(made));
}

void SetParameters(X509_STORE_CTX* context, Napi::Object options) {
  Napi::Env env = options.Env();
  X509_VERIFY_PARAM* parameters = X509_STORE_CTX_get0_param(context);
  X509_VERIFY_PARAM_set_flags(parameters, Uint32Of(options.Get("flags")));
  X509_VERIFY_PARAM_set_auth_level(parameters, Uint32Of(options.Get("securityLevel")));
  X509_VERIFY_PARAM_set_time(parameters, options.Get("time").As<Napi::Number>().Int64Value());
  // RFC 9525: a common name is no host name. Some would escape name constraints.
  X509_VERIFY_PARAM_set_hostflags(
      parameters, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
  if (int purpose = Uint32Of(options.Get("purpose"))) {
    Check(env, X509_STORE_CTX_set_purpose(context, purpose), "X509_STORE_CTX_set_purpose");
  }
  if (auto host = OptionalStringOf(options.Get("host"))) {
    Check(env, X509_VERIFY_PARAM_set1_host(parameters, host->data(), host->size()),
          "X509_VERIFY_PARAM_set1_host");
  }
  if (auto address = OptionalStringOf(options.Get("address"))) {
    Check(env, X509_VERIFY_PARAM_set1_ip_asc(parameters, address->c_str()),
          "X509_VERIFY_PARAM_set1_ip_asc");
  }
  for (Napi::Value oid : ElementsOf(options.Get("policies"))) {
    Owned<ASN1_OBJECT, ASN1_OBJECT_free> policy(OBJ_txt2obj(StringOf(oid).c_str(), 1));
    Check(env, policy && X509_VERIFY_PARAM_add0_policy(parameters, policy.get()), "OBJ_txt2obj");
    static_cast<void>(policy.release());
  }
}

// X509_verify_cert: (store, { leaf, intermediates, crls }, options)
Napi::Value VerifyChain(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto roots = Handle<Store>::Of(info[0]);
  X509Pointer leaf = CertificateOf(FieldOf(info[1], "leaf"));
  CertificateStack intermediates = CertificatesOf(FieldOf(info[1], "intermediates"));
  Check(env, X509_add_certs(intermediates.get(), roots->intermediates.get(), X509_ADD_FLAG_UP_REF),
        "X509_add_certs");
  std::vector<CrlPointer> given;
  std::vector<X509_CRL*> all = roots->crls.All();
  for (Napi::Value der : ElementsOf(FieldOf(info[1], "crls")))
    all.push_back(given.emplace_back(CrlOf(der)).get());
  Owned<STACK_OF(X509_CRL), FreeList> crls(sk_X509_CRL_new_null());
  for (X509_CRL* crl : all) Check(env, sk_X509_CRL_push(crls.get(), crl) > 0, "OPENSSL_sk_push");
  StoreContextPointer context(X509_STORE_CTX_new());
  Check(env,
        context &&
            X509_STORE_CTX_init(context.get(), roots->store.get(), leaf.get(), intermediates.get()),
        "X509_STORE_CTX_init");
  X509_STORE_CTX_set0_crls(context.get(), crls.get());
  SetParameters(context.get(), info[2].As<Napi::Object>());
  std::vector<Fault> faults = VerifyToEnd(context.get());
  return ToReport(env, X509_STORE_CTX_get0_chain(context.get()), faults);
}

// (nativeContext) => handle of its store as it is now
Napi::Value HoldStore(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[0]);
  auto held = std::make_shared<Store>();
  X509_STORE_up_ref(SSL_CTX_get_cert_store(context));
  held->store.reset(SSL_CTX_get_cert_store(context));
  held->named_authorities = sk_X509_NAME_num(SSL_CTX_get_client_CA_list(context)) > 0;
  return Handle<Store>::New(info.Env(), std::move(held));
}

// (nativeContext, handle): puts back what Node's addCACert took away
void RestoreTrust(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[0]);
  auto before = Handle<Store>::Of(info[1]);
  // An empty list lets a client send any certificate. One name would rule the others out.
  if (!before->named_authorities) SSL_CTX_set_client_CA_list(context, nullptr);
  if (SSL_CTX_get_cert_store(context) == before->store.get()) return;
  // Node 20's private copy of the shared store lacks NODE_EXTRA_CA_CERTS.
  CertificateStack roots(X509_STORE_get1_all_certs(before->store.get()));
  for (int i = 0; i < sk_X509_num(roots.get()); i++) {
    Check(info.Env(),
          X509_STORE_add_cert(SSL_CTX_get_cert_store(context), sk_X509_value(roots.get(), i)),
          "X509_STORE_add_cert");
  }
}

// SSL_CTX_set1_cert_store: (nativeContext, handle)
void ShareStore(const Napi::CallbackInfo& info) {
  SSL_CTX_set1_cert_store(SslContextOf(info[0]), Handle<Store>::Of(info[1])->store.get());
}

}  // namespace

void ExportTrust(Napi::Object exports) {
  Export<MakeStore>(exports, "makeStore");
  Export<Handle<Store>::Close>(exports, "closeStore");
  Export<VerifyChain>(exports, "verifyChain");
  Export<ShareStore>(exports, "shareStore");
  Export<HoldStore>(exports, "holdStore");
  Export<RestoreTrust>(exports, "restoreTrust");
}

}  // namespace tlscraft
