// A provider that starts only with one configuration, and has a pkcs11: store that finds nothing.
#include <openssl/core_dispatch.h>
#include <openssl/params.h>
#include <string.h>

static void* Open(void* provider, const char* uri) { return NULL; }
static int Succeed(void* store) { return 1; }

static const OSSL_DISPATCH kStore[] = {{OSSL_FUNC_STORE_OPEN, (void (*)(void))Open},
                                       {OSSL_FUNC_STORE_LOAD, (void (*)(void))Succeed},
                                       {OSSL_FUNC_STORE_EOF, (void (*)(void))Succeed},
                                       {OSSL_FUNC_STORE_CLOSE, (void (*)(void))Succeed},
                                       {0, NULL}};
static const OSSL_ALGORITHM kStores[] = {{"pkcs11", "provider=probe", kStore}, {NULL}};

static const OSSL_ALGORITHM* Query(void* provider, int operation, int* no_cache) {
  *no_cache = 0;
  return operation == OSSL_OP_STORE ? kStores : NULL;
}

int OSSL_provider_init(const OSSL_CORE_HANDLE* core, const OSSL_DISPATCH* in,
                       const OSSL_DISPATCH** out, void** provider) {
  static const OSSL_DISPATCH functions[] = {
      {OSSL_FUNC_PROVIDER_QUERY_OPERATION, (void (*)(void))Query}, {0, NULL}};
  char* value = "";
  OSSL_PARAM parameters[] = {OSSL_PARAM_utf8_ptr("some-setting", &value, 0), OSSL_PARAM_END};
  while (in->function_id != OSSL_FUNC_CORE_GET_PARAMS) in++;
  OSSL_FUNC_core_get_params(in)(core, parameters);
  *out = functions;
  return strcmp(value, "a \"b\" $c #d \\e") == 0;
}
