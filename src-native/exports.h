// Each capability adds its functions to the binding. lib/runtime/binding.ts gives their types.
#pragma once

#include <napi.h>

#include <type_traits>

#include "openssl/errors.h"

namespace tlscraft {

// Adds `function` to the binding. It finds OpenSSL's error queue empty and leaves no trace in it.
template <auto function>
void Export(Napi::Object exports, const char* name) {
  auto guarded = [](const Napi::CallbackInfo& info) {
    ErrorQueueGuard guard;
    if constexpr (std::is_same_v<decltype(function(info)), bool>) {
      return Napi::Boolean::New(info.Env(), function(info));
    } else {
      return function(info);
    }
  };
  exports.Set(name, Napi::Function::New(exports.Env(), guarded, name));
}

// Throws unless the process exports an OpenSSL that this binary can use.
void RequireUsableOpenSsl(Napi::Env env);

void ExportCapabilities(Napi::Object exports);
void ExportSecureContext(Napi::Object exports);
void ExportPairing(Napi::Object exports);
void ExportCommands(Napi::Object exports);
void ExportServedCertificates(Napi::Object exports);
void ExportCustomExtensions(Napi::Object exports);
void ExportPredefined(Napi::Object exports);
void ExportContextKeys(Napi::Object exports);
void ExportNativeKeys(Napi::Object exports);
void ExportEngines(Napi::Object exports);
void ExportProviders(Napi::Object exports);
void ExportPkcs11(Napi::Object exports);
void ExportMessageTap(Napi::Object exports);
void ExportContextSettings(Napi::Object exports);
void ExportVerifier(Napi::Object exports);
void ExportOffer(Napi::Object exports);
void ExportRewriter(Napi::Object exports);
void ExportPause(Napi::Object exports);
void ExportSummary(Napi::Object exports);
void ExportSteering(Napi::Object exports);
void ExportAfterHandshake(Napi::Object exports);
void ExportEch(Napi::Object exports);
void ExportDecoders(Napi::Object exports);
void ExportContainers(Napi::Object exports);
void ExportPkcs12Writer(Napi::Object exports);
void ExportBlocklist(Napi::Object exports);
void ExportTrust(Napi::Object exports);

}  // namespace tlscraft
