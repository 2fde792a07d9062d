// OpenSSL 4 removes engines, and 3 can be built without them. So their functions are declared
// here and found by name, and the addon builds and loads either way.
#pragma once

#include <openssl/ssl.h>
#include <openssl/ui.h>

#include "runtime/symbols.h"

namespace tlscraft {

struct EngineApi {
#define TLSCRAFT_ENGINE_FUNCTION(result, name, ...) \
  result (*name)(__VA_ARGS__) = FindFunction<result(__VA_ARGS__)>("ENGINE_" #name)

  TLSCRAFT_ENGINE_FUNCTION(ENGINE*, by_id, const char*);
  TLSCRAFT_ENGINE_FUNCTION(ENGINE*, get_first, void);
  TLSCRAFT_ENGINE_FUNCTION(ENGINE*, get_next, ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(const char*, get_id, const ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(const char*, get_name, const ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(int, init, ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(int, finish, ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(int, free, ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(int, ctrl, ENGINE*, int, long, void*, void (*)());
  TLSCRAFT_ENGINE_FUNCTION(int, ctrl_cmd, ENGINE*, const char*, long, void*, void (*)(), int);
  TLSCRAFT_ENGINE_FUNCTION(int, ctrl_cmd_string, ENGINE*, const char*, const char*, int);
  TLSCRAFT_ENGINE_FUNCTION(EVP_PKEY*, load_private_key, ENGINE*, const char*, UI_METHOD*, void*);
  TLSCRAFT_ENGINE_FUNCTION(EVP_PKEY*, load_public_key, ENGINE*, const char*, UI_METHOD*, void*);
  TLSCRAFT_ENGINE_FUNCTION(int, load_ssl_client_cert, ENGINE*, SSL*, STACK_OF(X509_NAME) *, X509**,
                           EVP_PKEY**, STACK_OF(X509) **, UI_METHOD*, void*);
  TLSCRAFT_ENGINE_FUNCTION(void*, get_ssl_client_cert_function, const ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(int, set_default, ENGINE*, unsigned int);
  TLSCRAFT_ENGINE_FUNCTION(ENGINE*, get_default_RAND, void);
  TLSCRAFT_ENGINE_FUNCTION(int, set_default_RAND, ENGINE*);
  TLSCRAFT_ENGINE_FUNCTION(void, unregister_RAND, ENGINE*);

#undef TLSCRAFT_ENGINE_FUNCTION

  // ENGINE_ctrl's commands for reading an engine's own commands.
  enum Query {
    kFirstCommand = 11,
    kNextCommand = 12,
    kNameLength = 14,
    kName = 15,
    kDescriptionLength = 16,
    kDescription = 17,
    kFlags = 18,
  };
};

inline const EngineApi& Engines() {
  static const EngineApi api;
  return api;
}

}  // namespace tlscraft
