#include <openssl/async.h>
#include <openssl/ssl.h>

#include <string>

#include "exports.h"
#include "openssl/compression.h"
#include "openssl/pointers.h"
#include "runtime/symbols.h"

namespace tlscraft {
namespace {

Napi::Value Capabilities(const Napi::CallbackInfo& info) {
  ContextPointer context(SSL_CTX_new(TLS_method()));
  Check(info.Env(), context != nullptr, "SSL_CTX_new");
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("engines", FindSymbol("ENGINE_by_id") != nullptr);
  result.Set("asyncSigning", ASYNC_is_capable() == 1);
  result.Set("certificateCompression", PreferCompression(context.get(), {1, 2, 3}));
  result.Set("postQuantum", SSL_CTX_set1_groups_list(context.get(), "X25519MLKEM768") == 1);
  return result;
}

}  // namespace

void RequireUsableOpenSsl(Napi::Env env) {
  // Nothing here may call OpenSSL directly: with a symbol missing, that would end the process.
  auto* major = FindFunction<unsigned int()>("OPENSSL_version_major");
  if (!major || !FindSymbol("SSL_CTX_add_custom_ext")) {
    throw Napi::Error::New(env, "this runtime does not export OpenSSL's symbols");
  }
  // What is used of OpenSSL 3 means the same in 4, if it is there.
  if (major() != OPENSSL_VERSION_MAJOR && major() != 4) {
    throw Napi::Error::New(env, "the binary is for OpenSSL " +
                                    std::to_string(OPENSSL_VERSION_MAJOR) +
                                    " and this runtime has OpenSSL " + std::to_string(major()));
  }
  if (const char* name = FindMissingImport())
    throw Napi::Error::New(env, std::string("undefined symbol: ") + name);
}

void ExportCapabilities(Napi::Object exports) { Export<Capabilities>(exports, "capabilities"); }

}  // namespace tlscraft
