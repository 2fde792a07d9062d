// Node keeps a list of compromised CA keys that only a handshake consults. So this starts one in
// memory, on a context of Node's that trusts nothing, and gives it a server's first messages.
#include "exports.h"
#include "openssl/pointers.h"
#include "openssl/verification.h"
#include "runtime/secure_context.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

int KeepLastFault(int, X509_STORE_CTX* context) {
  void* ssl = X509_STORE_CTX_get_ex_data(context, SSL_get_ex_data_X509_STORE_CTX_idx());
  *static_cast<std::optional<Fault>*>(SSL_get_app_data(static_cast<SSL*>(ssl))) =
      Fault::CurrentOf(context);
  return 0;
}

// (nativeContext, records) => the depth of a blocked certificate, or undefined
Napi::Value FindBlockedCertificate(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  SslPointer ssl(SSL_new(SslContextOf(info[0])));
  ByteView records = ViewOf(info[1]);
  BioPointer input(BIO_new_mem_buf(records.data, static_cast<int>(records.size)));
  BioPointer output(BIO_new(BIO_s_null()));
  std::optional<Fault> fault;
  Check(env, ssl && input && output && SSL_set_app_data(ssl.get(), &fault), "SSL_new");
  SSL_set_bio(ssl.get(), input.release(), output.release());
  SSL_set_max_cert_list(ssl.get(), static_cast<long>(records.size));
  SSL_set_verify(ssl.get(), SSL_VERIFY_PEER, KeepLastFault);
  SSL_connect(ssl.get());
  Check(env, fault.has_value(), "SSL_connect");
  if (fault->number != X509_V_ERR_CERT_REVOKED) return env.Undefined();
  return Napi::Number::New(env, fault->depth);
}

}  // namespace

void ExportBlocklist(Napi::Object exports) {
  Export<FindBlockedCertificate>(exports, "findBlockedCertificate");
}

}  // namespace tlscraft
