#include <napi.h>

#include "exports.h"
#include "runtime/instance.h"
#include "runtime/symbols.h"

namespace tlscraft {
namespace {

Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  RequireUsableOpenSsl(env);
  KeepAddonLoaded();
  Instance::Create(env, exports);
  ExportCapabilities(exports);
  ExportSecureContext(exports);
  ExportPairing(exports);
  ExportCommands(exports);
  ExportServedCertificates(exports);
  ExportCustomExtensions(exports);
  ExportPredefined(exports);
  ExportContextKeys(exports);
  ExportNativeKeys(exports);
  ExportEngines(exports);
  ExportProviders(exports);
  ExportPkcs11(exports);
  ExportMessageTap(exports);
  ExportContextSettings(exports);
  ExportVerifier(exports);
  ExportOffer(exports);
  ExportRewriter(exports);
  ExportPause(exports);
  ExportSummary(exports);
  ExportSteering(exports);
  ExportAfterHandshake(exports);
  ExportEch(exports);
  ExportDecoders(exports);
  ExportContainers(exports);
  ExportPkcs12Writer(exports);
  ExportBlocklist(exports);
  ExportTrust(exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(tlscraft, Initialize)

}  // namespace tlscraft
