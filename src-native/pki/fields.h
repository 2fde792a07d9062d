// The parts of certificates, requests and CRLs, as JavaScript values. lib/pki/native.ts has the
// types.
#pragma once

#include <napi.h>
#include <openssl/x509v3.h>

#include <string>

namespace tlscraft {

std::string OidOf(const ASN1_OBJECT* object);
// { oid, name }
Napi::Object DescribeObject(Napi::Env env, const ASN1_OBJECT* object);
Napi::Value BytesOf(Napi::Env env, const ASN1_STRING* string);
// Undefined for an absent or malformed time.
Napi::Value DescribeTime(Napi::Env env, const ASN1_TIME* time);
// In upper-case hex, as Node prints serial numbers.
Napi::Value DescribeInteger(Napi::Env env, const ASN1_INTEGER* integer);
Napi::Value DescribeName(Napi::Env env, const X509_NAME* name);
Napi::Value DescribeGeneralName(Napi::Env env, const GENERAL_NAME* name);
Napi::Array DescribeExtensions(Napi::Env env, const STACK_OF(X509_EXTENSION) * extensions);

}  // namespace tlscraft
