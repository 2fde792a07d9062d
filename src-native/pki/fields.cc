#include "pki/fields.h"

#include <algorithm>
#include <ctime>

#include "openssl/der.h"

namespace tlscraft {
namespace {

// ASN1_STRING_to_UTF8, or Latin-1 for bytes that are not one of the text types.
Napi::Value TextOf(Napi::Env env, const ASN1_STRING* string) {
  unsigned char* utf8 = nullptr;
  int size = ASN1_STRING_to_UTF8(&utf8, string);
  OpenSslMemory<unsigned char> owner(utf8);
  if (size >= 0) return Napi::String::New(env, size ? reinterpret_cast<char*>(utf8) : "", size);
  return ToLatin1(env, {ASN1_STRING_get0_data(string), size_t(ASN1_STRING_length(string))});
}

bool HoldsText(int type) {
  return type == V_ASN1_OCTET_STRING || type == V_ASN1_UTF8STRING ||
         type == V_ASN1_PRINTABLESTRING || type == V_ASN1_IA5STRING || type == V_ASN1_BMPSTRING ||
         type == V_ASN1_T61STRING || type == V_ASN1_VISIBLESTRING || type == V_ASN1_NUMERICSTRING;
}

}  // namespace

std::string OidOf(const ASN1_OBJECT* object) {
  std::vector<char> text(std::max(OBJ_obj2txt(nullptr, 0, object, 1), 0) + 1);
  OBJ_obj2txt(text.data(), static_cast<int>(text.size()), object, 1);
  return text.data();
}

Napi::Object DescribeObject(Napi::Env env, const ASN1_OBJECT* object) {
  Napi::Object description = Napi::Object::New(env);
  description.Set("oid", OidOf(object));
  int nid = OBJ_obj2nid(object);
  if (nid != NID_undef) description.Set("name", OBJ_nid2sn(nid));
  return description;
}

Napi::Value BytesOf(Napi::Env env, const ASN1_STRING* string) {
  if (!string) return env.Undefined();
  return ToBuffer(env, {ASN1_STRING_get0_data(string), size_t(ASN1_STRING_length(string))});
}

Napi::Value DescribeTime(Napi::Env env, const ASN1_TIME* time) {
  std::tm parts{}, epoch{};
  epoch.tm_year = 70;
  epoch.tm_mday = 1;
  int days = 0, seconds = 0;
  if (!time || !ASN1_TIME_to_tm(time, &parts) ||
      !OPENSSL_gmtime_diff(&days, &seconds, &epoch, &parts)) {
    return env.Undefined();
  }
  return Napi::Date::New(env, (days * 86400.0 + seconds) * 1000);
}

Napi::Value DescribeInteger(Napi::Env env, const ASN1_INTEGER* integer) {
  if (!integer) return env.Undefined();
  Owned<BIGNUM, BN_free> number(ASN1_INTEGER_to_BN(integer, nullptr));
  OpenSslMemory<char> hex(number ? BN_bn2hex(number.get()) : nullptr);
  Check(env, hex != nullptr, "BN_bn2hex");
  return Napi::String::New(env, hex.get());
}

Napi::Value DescribeName(Napi::Env env, const X509_NAME* name) {
  Napi::Array attributes = Napi::Array::New(env);
  for (int i = 0; i < X509_NAME_entry_count(name); i++) {
    const X509_NAME_ENTRY* entry = X509_NAME_get_entry(name, i);
    Napi::Object attribute = Napi::Object::New(env);
    attribute.Set("oid", OidOf(X509_NAME_ENTRY_get_object(entry)));
    attribute.Set("value", TextOf(env, X509_NAME_ENTRY_get_data(entry)));
    Append(attributes, attribute);
  }
  attributes.Set("der", ToBuffer(env, ToDer(name, i2d_X509_NAME)));
  return attributes;
}

Napi::Value DescribeGeneralName(Napi::Env env, const GENERAL_NAME* name) {
  Napi::Object description = Napi::Object::New(env);
  auto set = [&](const char* type, Napi::Value value) {
    description.Set("type", type);
    description.Set("value", value);
  };
  if (name->type == GEN_DNS) {
    set("dns", TextOf(env, name->d.ia5));
  } else if (name->type == GEN_EMAIL) {
    set("email", TextOf(env, name->d.ia5));
  } else if (name->type == GEN_URI) {
    set("uri", TextOf(env, name->d.ia5));
  } else if (name->type == GEN_IPADD) {
    set("ip", BytesOf(env, name->d.ip));
  } else if (name->type == GEN_DIRNAME) {
    set("directoryName", DescribeName(env, name->d.dirn));
  } else if (name->type == GEN_RID) {
    set("registeredId", Napi::String::New(env, OidOf(name->d.rid)));
  } else if (name->type == GEN_OTHERNAME) {
    ASN1_TYPE* value = name->d.otherName->value;
    set("otherName",
        HoldsText(value->type) ? TextOf(env, value->value.asn1_string) : env.Undefined());
    description.Set("oid", OidOf(name->d.otherName->type_id));
    description.Set("der", ToBuffer(env, ToDer(value, i2d_ASN1_TYPE)));
  } else {
    set("unknown", ToBuffer(env, ToDer(name, i2d_GENERAL_NAME)));
  }
  return description;
}

}  // namespace tlscraft
