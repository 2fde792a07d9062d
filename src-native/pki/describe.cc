// Decodes certificates, requests and CRLs. Each function gives undefined for other bytes.
#include "exports.h"
#include "openssl/der.h"
#include "pki/fields.h"

namespace tlscraft {
namespace {

Napi::Value AlgorithmOf(Napi::Env env, const X509_ALGOR* algorithm) {
  const ASN1_OBJECT* object = nullptr;
  X509_ALGOR_get0(&object, nullptr, nullptr, algorithm);
  return DescribeObject(env, object);
}

Napi::Object WithSubject(Napi::Env env, const X509_NAME* subject) {
  Napi::Object description = Napi::Object::New(env);
  description.Set("subject", DescribeName(env, subject));
  return description;
}

// d2i_X509
Napi::Value DecodeCertificate(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto owner = FromDer<X509Pointer>(ViewOf(info[0]), d2i_X509);
  const X509* certificate = owner.get();
  if (!certificate) return env.Undefined();
  Napi::Object description = WithSubject(env, X509_get_subject_name(certificate));
  description.Set("version", X509_get_version(certificate) + 1.0);
  description.Set("serialNumber", DescribeInteger(env, X509_get0_serialNumber(certificate)));
  description.Set("issuer", DescribeName(env, X509_get_issuer_name(certificate)));
  description.Set("notBefore", DescribeTime(env, X509_get0_notBefore(certificate)));
  description.Set("notAfter", DescribeTime(env, X509_get0_notAfter(certificate)));
  description.Set("signatureAlgorithm", AlgorithmOf(env, X509_get0_tbs_sigalg(certificate)));
  description.Set("extensions", DescribeExtensions(env, X509_get0_extensions(certificate)));
  return description;
}

void FreeExtensions(STACK_OF(X509_EXTENSION) * extensions) {
  sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
}

// d2i_X509_REQ, X509_REQ_verify
Napi::Value DecodeRequest(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto request = FromDer<Owned<X509_REQ, X509_REQ_free>>(ViewOf(info[0]), d2i_X509_REQ);
  EVP_PKEY* key = request ? X509_REQ_get0_pubkey(request.get()) : nullptr;
  if (!key) return env.Undefined();
  Owned<STACK_OF(X509_EXTENSION), FreeExtensions> extensions(
      X509_REQ_get_extensions(request.get()));
  Napi::Object description = WithSubject(env, X509_REQ_get_subject_name(request.get()));
  description.Set("publicKey",
                  ToBuffer(env, ToDer(X509_REQ_get_X509_PUBKEY(request.get()), i2d_X509_PUBKEY)));
  description.Set("signatureValid", X509_REQ_verify(request.get(), key) == 1);
  description.Set("extensions", DescribeExtensions(env, extensions.get()));
  return description;
}

// d2i_X509_CRL, less its entries
Napi::Value DecodeRevocationList(const Napi::CallbackInfo& info) {
  Napi::Env env = info.Env();
  auto list = FromDer<CrlPointer>(ViewOf(info[0]), d2i_X509_CRL);
  if (!list) return env.Undefined();
  Napi::Object description = Napi::Object::New(env);
  description.Set("issuer", DescribeName(env, X509_CRL_get_issuer(list.get())));
  description.Set("thisUpdate", DescribeTime(env, X509_CRL_get0_lastUpdate(list.get())));
  description.Set("nextUpdate", DescribeTime(env, X509_CRL_get0_nextUpdate(list.get())));
  description.Set("extensions", DescribeExtensions(env, X509_CRL_get0_extensions(list.get())));
  return description;
}

// ASN1_get_object: the size of the first object, or 0 unless it is whole
Napi::Value ObjectSize(const Napi::CallbackInfo& info) {
  ByteView bytes = ViewOf(info[0]);
  const unsigned char* cursor = bytes.data;
  long size = 0;
  int tag = 0, tag_class = 0;
  int form = bytes.size == 0
                 ? 0x80
                 : ASN1_get_object(&cursor, &size, &tag, &tag_class, static_cast<long>(bytes.size));
  if (form & 0x80) return Napi::Number::New(info.Env(), 0);
  // BER, which some PKCS#7 and PKCS#12 writers use, may leave the length open.
  return Napi::Number::New(info.Env(), form & 1 ? bytes.size : cursor - bytes.data + size);
}

}  // namespace

void ExportDecoders(Napi::Object exports) {
  Export<DecodeCertificate>(exports, "decodeCertificate");
  Export<DecodeRequest>(exports, "decodeRequest");
  Export<DecodeRevocationList>(exports, "decodeRevocationList");
  Export<ObjectSize>(exports, "objectSize");
}

}  // namespace tlscraft
