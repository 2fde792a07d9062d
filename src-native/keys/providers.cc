#include <openssl/conf.h>
#include <openssl/store.h>

#include "exports.h"
#include "keys/engine_registry.h"
#include "keys/load_failure.h"
#include "keys/native_key.h"
#include "openssl/der.h"

namespace tlscraft {
namespace {

using StoreItem = Owned<OSSL_STORE_INFO, OSSL_STORE_INFO_free>;

// OpenSSL 3.0 takes a provider's parameters only from a configuration.
bool Configure(OSSL_LIB_CTX* library, ByteView text) {
  BioPointer input(BIO_new_mem_buf(text.data, static_cast<int>(text.size)));
  Owned<CONF, NCONF_free> configuration(NCONF_new_ex(library, nullptr));
  long line = 0;
  return input && configuration && NCONF_load_bio(configuration.get(), input.get(), &line) > 0 &&
         CONF_modules_load(configuration.get(), nullptr, CONF_MFLAGS_NO_DSO) > 0;
}

// OSSL_PROVIDER_load: (name, configuration?) => handle
Napi::Value OpenProvider(const Napi::CallbackInfo& info) {
  DefaultRandomGuard guard;
  std::string name = StringOf(info[0]);
  auto library = std::make_shared<PrivateLibrary>();
  library->context.reset(OSSL_LIB_CTX_new());
  OSSL_LIB_CTX* context = library->context.get();
  Check(info.Env(), context != nullptr, "OSSL_LIB_CTX_new");
  if (info[1].IsUndefined() || Configure(context, ViewOf(info[1]))) {
    library->default_provider.reset(OSSL_PROVIDER_load(context, "default"));
    library->provider.reset(OSSL_PROVIDER_load(context, name.c_str()));
  }
  if (!library->provider) Throw(info.Env(), "PROVIDER_FAILED", "The provider did not start");
  return Handle<PrivateLibrary>::New(info.Env(), std::move(library));
}

// Refused a PIN, pkcs11-provider waits for one at the terminal. It takes an empty one for a no.
bool PromptsByItself(const OSSL_PROVIDER* provider) {
  const char* name = "";
  OSSL_PARAM wanted[] = {OSSL_PARAM_utf8_ptr("name", &name, 0), OSSL_PARAM_END};
  return OSSL_PROVIDER_get_params(provider, wanted) && std::string_view(name) == "PKCS#11 Provider";
}

// OSSL_STORE_load. The arguments are: provider, { uri, scheme (none for a file) }
StoreItem LoadItem(const Napi::CallbackInfo& info, int type, const char* what, const Pin& pin) {
  DefaultRandomGuard guard;
  OSSL_LIB_CTX* context = Handle<PrivateLibrary>::Of(info[0])->context.get();
  std::optional<std::string> scheme = OptionalStringOf(FieldOf(info[1], "scheme"));
  // OpenSSL tries every URI as a file name first. This query hides its file loader.
  const char* query = scheme ? "provider!=default" : nullptr;
  if (scheme) {
    Owned<OSSL_STORE_LOADER, OSSL_STORE_LOADER_free> loader(
        OSSL_STORE_LOADER_fetch(context, scheme->c_str(), query));
    if (!loader) Throw(info.Env(), "UNSUPPORTED", "The provider cannot open " + *scheme + ": URIs");
  }
  const Pin empty{std::string()};
  bool declines =
      !pin.value && scheme && PromptsByItself(Handle<PrivateLibrary>::Of(info[0])->provider.get());
  PinScope prompts(declines ? empty : pin);
  Owned<OSSL_STORE_CTX, OSSL_STORE_close> store(
      OSSL_STORE_open_ex(StringOf(FieldOf(info[1], "uri")).c_str(), context, query,
                         PinScope::Method(), nullptr, nullptr, nullptr, nullptr));
  if (store) OSSL_STORE_expect(store.get(), type);
  // A store can fail on one item and still have the next, or fail for ever without ending.
  for (int failures = 0; store && failures < 16 && !OSSL_STORE_eof(store.get());) {
    StoreItem item(OSSL_STORE_load(store.get()));
    if (item && OSSL_STORE_INFO_get_type(item.get()) == type) return item;
    // Each further try with a wrong PIN would count against the token.
    if (!item && prompts.was_asked()) break;
    if (!item) failures++;
  }
  ThrowLoadFailure(info.Env(), what, pin, prompts);
}

// (provider, location, pin?)
Napi::Value LoadPrivateKey(const Napi::CallbackInfo& info) {
  auto library = Handle<PrivateLibrary>::Of(info[0]);
  std::lock_guard lock(library->mutex);
  auto key = std::make_shared<NativeKey>();
  key->library = library;
  key->pin = Pin(OptionalStringOf(info[2]));
  key->key.reset(OSSL_STORE_INFO_get1_PKEY(
      LoadItem(info, OSSL_STORE_INFO_PKEY, "private key", key->pin).get()));
  return ToJavaScript(info.Env(), std::move(key));
}

// (provider, location) => DER
Napi::Value LoadCertificate(const Napi::CallbackInfo& info) {
  auto library = Handle<PrivateLibrary>::Of(info[0]);
  std::lock_guard lock(library->mutex);
  StoreItem item = LoadItem(info, OSSL_STORE_INFO_CERT, "certificate", Pin());
  return ToBuffer(info.Env(), ToDer(OSSL_STORE_INFO_get0_CERT(item.get()), i2d_X509));
}

}  // namespace

void ExportProviders(Napi::Object exports) {
  Export<OpenProvider>(exports, "openProvider");
  Export<LoadPrivateKey>(exports, "loadProviderPrivateKey");
  Export<LoadCertificate>(exports, "loadProviderCertificate");
  Export<Handle<PrivateLibrary>::Close>(exports, "closeProvider");
}

}  // namespace tlscraft
