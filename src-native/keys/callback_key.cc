#include "keys/callback_key.h"

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/rsa.h>

#include <algorithm>
#include <cstring>

#include "keys/handshake_signer.h"

namespace tlscraft {
namespace {

constexpr const char* kKeyParameter = "tlscraft-key";

struct Algorithm {
  // The OID comes first. OpenSSL would hand a key whose first name it knows to a default engine.
  const char* names;
  const char* key_type;
  const char* signature;
};
constexpr Algorithm kAlgorithms[] = {
    {"1.2.840.113549.1.1.1:RSA:rsaEncryption", "RSA", "RSA"},
    {"1.2.840.10045.2.1:EC:id-ecPublicKey", "EC", "ECDSA"},
    {"1.3.101.112:ED25519", "ED25519", "ED25519"},
    {"1.3.101.113:ED448", "ED448", "ED448"},
    {"2.16.840.1.101.3.4.3.17:ML-DSA-44:MLDSA44:id-ml-dsa-44", "ML-DSA-44", "ML-DSA-44"},
    {"2.16.840.1.101.3.4.3.18:ML-DSA-65:MLDSA65:id-ml-dsa-65", "ML-DSA-65", "ML-DSA-65"},
    {"2.16.840.1.101.3.4.3.19:ML-DSA-87:MLDSA87:id-ml-dsa-87", "ML-DSA-87", "ML-DSA-87"},
    // Last, since it has no signature of its own.
    {"1.2.840.113549.1.1.10:RSA-PSS:RSASSA-PSS", "RSA-PSS", "RSA"},
};

CallbackKey* KeyOf(void* key) { return static_cast<CallbackKey*>(key); }

KeyPointer FromData(OSSL_LIB_CTX* library, const Algorithm& algorithm, const OSSL_PARAM data[]) {
  std::string oid(algorithm.names, std::strchr(algorithm.names, ':'));
  KeyContextPointer context(EVP_PKEY_CTX_new_from_name(library, oid.c_str(), nullptr));
  EVP_PKEY* key = nullptr;
  if (context && EVP_PKEY_fromdata_init(context.get()) == 1) {
    EVP_PKEY_fromdata(context.get(), &key, EVP_PKEY_PUBLIC_KEY, const_cast<OSSL_PARAM*>(data));
  }
  return KeyPointer(key);
}

// Key management. It has no export function, so no other provider can take the key over.

void* NewKey(void*) { return new CallbackKey(); }
void FreeKey(void* key) { delete KeyOf(key); }
int HasParts(const void* key, int) {
  return key && static_cast<const CallbackKey*>(key)->public_key;
}

// Takes either our own key, or a certificate's public key that is about to be compared with it.
template <int index>
int ImportKey(void* key, int, const OSSL_PARAM parameters[]) {
  if (const OSSL_PARAM* ours = OSSL_PARAM_locate_const(parameters, kKeyParameter)) {
    *KeyOf(key) = std::move(*KeyOf(ours->data));
    return 1;
  }
  KeyOf(key)->public_key = FromData(nullptr, kAlgorithms[index], parameters);
  return KeyOf(key)->public_key != nullptr;
}

const OSSL_PARAM* NoParameters() {
  static const OSSL_PARAM none[] = {OSSL_PARAM_END};
  return none;
}
const OSSL_PARAM* ImportTypes(int) { return NoParameters(); }
const OSSL_PARAM* KeyParameters(void*) { return NoParameters(); }

int MatchKeys(void* first, void* second, int selection) {
  auto* compare = selection & OSSL_KEYMGMT_SELECT_KEYPAIR ? EVP_PKEY_eq : EVP_PKEY_parameters_eq;
  return compare(KeyOf(first)->public_key.get(), KeyOf(second)->public_key.get()) == 1;
}

int GetKeyParameters(void* key, OSSL_PARAM parameters[]) {
  if (OSSL_PARAM* ours = OSSL_PARAM_locate(parameters, kKeyParameter)) {
    return OSSL_PARAM_set_octet_ptr(ours, key, sizeof(CallbackKey));
  }
  if (EVP_PKEY_get_params(KeyOf(key)->public_key.get(), parameters) != 1) return 0;
  // libssl skips PSS for a key too small for it. Nothing else can say so for an SNI context's key,
  // since the shared schemes are fixed before that context is selected.
  OSSL_PARAM* size = OSSL_PARAM_locate(parameters, OSSL_PKEY_PARAM_MAX_SIZE);
  return !size || !KeyOf(key)->lacks_pss || OSSL_PARAM_set_int(size, 1);
}

template <int index>
const char* OperationName(int operation) {
  return operation == OSSL_OP_SIGNATURE ? kAlgorithms[index].signature : nullptr;
}

// Signatures.

struct Signing {
  const CallbackKey* key = nullptr;
  SignatureRequest request;
};

Signing* SigningOf(void* signing) { return static_cast<Signing*>(signing); }
void* NewSigning(void*, const char*) { return new Signing(); }
void FreeSigning(void* signing) { delete SigningOf(signing); }

// libssl calls this for each scheme that it considers, and skips the ones that fail.
int BeginSigning(void* signing, const char* digest_name, void* key, const OSSL_PARAM[]) {
  const EVP_MD* digest = digest_name ? EVP_get_digestbyname(digest_name) : nullptr;
  std::string name = digest ? OBJ_nid2ln(EVP_MD_get_type(digest)) : "";
  *SigningOf(signing) = {KeyOf(key), {{}, name}};
  const auto& allowed = KeyOf(key)->digests;
  return allowed.empty() || std::find(allowed.begin(), allowed.end(), name) != allowed.end();
}

const OSSL_PARAM* SigningParameters(void*, void*) {
  static const OSSL_PARAM settable[] = {
      OSSL_PARAM_utf8_string(OSSL_SIGNATURE_PARAM_PAD_MODE, nullptr, 0),
      OSSL_PARAM_utf8_string(OSSL_SIGNATURE_PARAM_PSS_SALTLEN, nullptr, 0), OSSL_PARAM_END};
  return settable;
}

// The salt's length is not read: in TLS it is always the digest's.
int SetSigningParameters(void* signing, const OSSL_PARAM parameters[]) {
  const OSSL_PARAM* padding = OSSL_PARAM_locate_const(parameters, OSSL_SIGNATURE_PARAM_PAD_MODE);
  if (!padding) return 1;
  const char* name = nullptr;
  int number = 0;
  SigningOf(signing)->request.pss =
      padding->data_type == OSSL_PARAM_UTF8_STRING
          ? OSSL_PARAM_get_utf8_string_ptr(padding, &name) && std::strcmp(name, "pss") == 0
          : OSSL_PARAM_get_int(padding, &number) && number == RSA_PKCS1_PSS_PADDING;
  return 1;
}

int Sign(void* context, unsigned char* out, size_t* out_size, size_t capacity,
         const unsigned char* message, size_t message_size) {
  Signing* signing = SigningOf(context);
  if (!out) {
    *out_size = EVP_PKEY_get_size(signing->key->public_key.get());
    return 1;
  }
  signing->request.data.assign(message, message + message_size);
  Bytes signature = HandshakeSigner::SignForCurrentHandshake(*signing->key, signing->request);
  if (signature.empty() || signature.size() > capacity) return 0;
  std::copy(signature.begin(), signature.end(), out);
  *out_size = signature.size();
  return 1;
}

// The provider.

template <typename Function>
OSSL_DISPATCH Entry(int id, Function* function) {
  return {id, reinterpret_cast<void (*)()>(function)};
}

template <int index>
OSSL_ALGORITHM KeyManagement() {
  static const OSSL_DISPATCH functions[] = {
      Entry(OSSL_FUNC_KEYMGMT_NEW, NewKey),
      Entry(OSSL_FUNC_KEYMGMT_FREE, FreeKey),
      Entry(OSSL_FUNC_KEYMGMT_HAS, HasParts),
      Entry(OSSL_FUNC_KEYMGMT_IMPORT, ImportKey<index>),
      Entry(OSSL_FUNC_KEYMGMT_IMPORT_TYPES, ImportTypes),
      Entry(OSSL_FUNC_KEYMGMT_MATCH, MatchKeys),
      Entry(OSSL_FUNC_KEYMGMT_GET_PARAMS, GetKeyParameters),
      Entry(OSSL_FUNC_KEYMGMT_GETTABLE_PARAMS, KeyParameters),
      Entry(OSSL_FUNC_KEYMGMT_QUERY_OPERATION_NAME, OperationName<index>),
      {}};
  return {kAlgorithms[index].names, "provider=tlscraft", functions, nullptr};
}

OSSL_ALGORITHM Signature(int index) {
  static const OSSL_DISPATCH functions[] = {
      Entry(OSSL_FUNC_SIGNATURE_NEWCTX, NewSigning),
      Entry(OSSL_FUNC_SIGNATURE_FREECTX, FreeSigning),
      Entry(OSSL_FUNC_SIGNATURE_DIGEST_SIGN_INIT, BeginSigning),
      Entry(OSSL_FUNC_SIGNATURE_DIGEST_SIGN, Sign),
      Entry(OSSL_FUNC_SIGNATURE_SET_CTX_PARAMS, SetSigningParameters),
      Entry(OSSL_FUNC_SIGNATURE_SETTABLE_CTX_PARAMS, SigningParameters),
      {}};
  return {kAlgorithms[index].signature, "provider=tlscraft", functions, nullptr};
}

const OSSL_ALGORITHM* QueryOperation(void*, int operation, int* no_cache) {
  static const OSSL_ALGORITHM keys[] = {KeyManagement<0>(), KeyManagement<1>(), KeyManagement<2>(),
                                        KeyManagement<3>(), KeyManagement<4>(), KeyManagement<5>(),
                                        KeyManagement<6>(), KeyManagement<7>(), {}};
  static_assert(std::size(keys) == std::size(kAlgorithms) + 1);
  static const OSSL_ALGORITHM signatures[] = {
      Signature(0), Signature(1), Signature(2), Signature(3),
      Signature(4), Signature(5), Signature(6), {}};
  *no_cache = 0;
  if (operation == OSSL_OP_KEYMGMT) return keys;
  return operation == OSSL_OP_SIGNATURE ? signatures : nullptr;
}

int InitializeProvider(const OSSL_CORE_HANDLE*, const OSSL_DISPATCH*, const OSSL_DISPATCH** out,
                       void** provider_context) {
  static const OSSL_DISPATCH functions[] = {
      Entry(OSSL_FUNC_PROVIDER_QUERY_OPERATION, QueryOperation), {}};
  *out = functions;
  *provider_context = nullptr;
  return 1;
}

struct Library {
  OSSL_LIB_CTX* context = nullptr;
  OSSL_PROVIDER* provider = nullptr;
};

// Never freed: certificates anywhere in the process may cache a key that was imported here.
const Library& OurLibrary() {
  static const Library library = [] {
    OSSL_LIB_CTX* context = OSSL_LIB_CTX_new();
    if (!context || !OSSL_PROVIDER_add_builtin(context, "tlscraft", InitializeProvider)) {
      return Library{};
    }
    return Library{context, OSSL_PROVIDER_load(context, "tlscraft")};
  }();
  return library;
}

}  // namespace

KeyPointer WrapCallbackKey(CallbackKey key) {
  if (!OurLibrary().provider) return nullptr;
  for (const Algorithm& algorithm : kAlgorithms) {
    if (!EVP_PKEY_is_a(key.public_key.get(), algorithm.key_type)) continue;
    // Under a default engine, a certificate's key is of the old kind, which has few parameters.
    OSSL_PARAM* exported = nullptr;
    if (EVP_PKEY_todata(key.public_key.get(), EVP_PKEY_PUBLIC_KEY, &exported) != 1) break;
    key.public_key =
        FromData(nullptr, algorithm, Owned<OSSL_PARAM, OSSL_PARAM_free>(exported).get());
    if (!key.public_key) break;
    OSSL_PARAM ours[] = {OSSL_PARAM_construct_octet_string(kKeyParameter, &key, sizeof(key)),
                         OSSL_PARAM_END};
    return FromData(OurLibrary().context, algorithm, ours);
  }
  return nullptr;
}

const CallbackKey* UnwrapCallbackKey(const EVP_PKEY* key) {
  if (!key || !OurLibrary().provider || EVP_PKEY_get0_provider(key) != OurLibrary().provider) {
    return nullptr;
  }
  void* inner = nullptr;
  OSSL_PARAM parameters[] = {OSSL_PARAM_construct_octet_ptr(kKeyParameter, &inner, 0),
                             OSSL_PARAM_END};
  EVP_PKEY_get_params(key, parameters);
  return KeyOf(inner);
}

}  // namespace tlscraft
