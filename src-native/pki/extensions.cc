// X509V3_EXT_d2i: the extensions that have a structure worth giving to JavaScript.
#include "openssl/der.h"
#include "pki/fields.h"

namespace tlscraft {
namespace {

// Calls `describe` with the decoded extension. Undefined if it is malformed.
template <typename T, auto free_function, typename Describe>
Napi::Value Decode(Napi::Env env, X509_EXTENSION* extension, Describe describe) {
  Owned<T, free_function> decoded(static_cast<T*>(X509V3_EXT_d2i(extension)));
  return decoded ? Napi::Value(describe(decoded.get())) : env.Undefined();
}

// Maps one of OpenSSL's stacks, whose items are `Item`s.
template <typename Item, typename Describe>
Napi::Array Map(Napi::Env env, const void* items, Describe describe) {
  auto* stack = static_cast<const OPENSSL_STACK*>(items);
  Napi::Array list = Napi::Array::New(env);
  for (int i = 0; i < OPENSSL_sk_num(stack); i++) {
    Append(list, Napi::Value::From(env, describe(static_cast<Item*>(OPENSSL_sk_value(stack, i)))));
  }
  return list;
}

template <typename... Values>
Napi::Array Tuple(Napi::Env env, Values... values) {
  Napi::Array tuple = Napi::Array::New(env);
  (Append(tuple, Napi::Value::From(env, values)), ...);
  return tuple;
}

Napi::Value Structure(Napi::Env env, X509_EXTENSION* extension) {
  auto name = [&](GENERAL_NAME* each) { return DescribeGeneralName(env, each); };
  auto names = [&](GENERAL_NAMES* list) { return Map<GENERAL_NAME>(env, list, name); };
  auto bytes = [&](ASN1_STRING* string) { return BytesOf(env, string); };
  auto integer = [&](ASN1_INTEGER* value) { return DescribeInteger(env, value); };
  switch (OBJ_obj2nid(X509_EXTENSION_get_object(extension))) {
    case NID_subject_alt_name:
    case NID_issuer_alt_name:
      return Decode<GENERAL_NAMES, GENERAL_NAMES_free>(env, extension, names);
    case NID_key_usage:
    case NID_subject_key_identifier:
    case NID_crl_reason:
      return Decode<ASN1_STRING, ASN1_STRING_free>(env, extension, bytes);
    case NID_crl_number:
      return Decode<ASN1_INTEGER, ASN1_INTEGER_free>(env, extension, integer);
    case NID_authority_key_identifier:
      return Decode<AUTHORITY_KEYID, AUTHORITY_KEYID_free>(
          env, extension, [&](auto* id) { return bytes(id->keyid); });
    case NID_basic_constraints:
      return Decode<BASIC_CONSTRAINTS, BASIC_CONSTRAINTS_free>(env, extension, [&](auto* basic) {
        return Tuple(env, basic->ca != 0, integer(basic->pathlen));
      });
    case NID_ext_key_usage:
      return Decode<EXTENDED_KEY_USAGE, EXTENDED_KEY_USAGE_free>(
          env, extension, [&](auto* usages) { return Map<ASN1_OBJECT>(env, usages, OidOf); });
    case NID_certificate_policies:
      return Decode<CERTIFICATEPOLICIES, CERTIFICATEPOLICIES_free>(env, extension, [&](auto* list) {
        return Map<POLICYINFO>(env, list, [](auto* policy) { return OidOf(policy->policyid); });
      });
    case NID_info_access:
      return Decode<AUTHORITY_INFO_ACCESS, AUTHORITY_INFO_ACCESS_free>(
          env, extension, [&](auto* list) {
            return Map<ACCESS_DESCRIPTION>(env, list, [&](auto* access) {
              return Tuple(env, OidOf(access->method), name(access->location));
            });
          });
    case NID_crl_distribution_points:
      return Decode<CRL_DIST_POINTS, CRL_DIST_POINTS_free>(env, extension, [&](auto* list) {
        return Map<DIST_POINT>(env, list, [&](auto* point) {
          bool has_names = point->distpoint && point->distpoint->type == 0;
          return names(has_names ? point->distpoint->name.fullname : nullptr);
        });
      });
    case NID_name_constraints:
      return Decode<NAME_CONSTRAINTS, NAME_CONSTRAINTS_free>(env, extension, [&](auto* limits) {
        auto base = [&](GENERAL_SUBTREE* subtree) { return name(subtree->base); };
        return Tuple(env, Map<GENERAL_SUBTREE>(env, limits->permittedSubtrees, base),
                     Map<GENERAL_SUBTREE>(env, limits->excludedSubtrees, base));
      });
    default:
      return env.Undefined();
  }
}

}  // namespace

Napi::Array DescribeExtensions(Napi::Env env, const STACK_OF(X509_EXTENSION) * extensions) {
  return Map<X509_EXTENSION>(env, extensions, [&](X509_EXTENSION* extension) {
    Napi::Object description = DescribeObject(env, X509_EXTENSION_get_object(extension));
    description.Set("critical", X509_EXTENSION_get_critical(extension) == 1);
    description.Set("value", BytesOf(env, X509_EXTENSION_get_data(extension)));
    description.Set("decoded", Structure(env, extension));
    return description;
  });
}

}  // namespace tlscraft
