#include "exports.h"
#include "keys/engine_registry.h"
#include "keys/load_failure.h"
#include "keys/native_key.h"
#include "openssl/der.h"
#include "runtime/secure_context.h"

namespace tlscraft {
namespace {

Napi::Object Describe(Napi::Env env, ENGINE* engine) {
  Napi::Object description = Napi::Object::New(env);
  description.Set("id", Engines().get_id(engine));
  description.Set("name", Engines().get_name(engine));
  return description;
}

// ENGINE_get_first, ENGINE_get_next
Napi::Value ListEngines(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  Napi::Array list = Napi::Array::New(info.Env());
  for (ENGINE* each = Engines().get_first(); each; each = Engines().get_next(each)) {
    Append(list, Describe(info.Env(), each));
  }
  return list;
}

// (idOrPath, isPath) => { id, name }
Napi::Value OpenEngine(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  return Describe(info.Env(), scope.Open(StringOf(info[0]), BoolOf(info[1])).engine);
}

// ENGINE_init: (id)
void InitializeEngine(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  DefaultRandomGuard guard;
  SharedEngine& shared = scope.Find(info[0]);
  shared.initialized = shared.initialized || Engines().init(shared.engine) == 1;
  if (!shared.initialized) {
    Throw(info.Env(), "ENGINE_FAILED", "The engine " + StringOf(info[0]) + " did not initialize");
  }
}

// ENGINE_ctrl: (id) => { name, description, flags }[]
Napi::Value EngineCommands(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  ENGINE* engine = scope.Find(info[0]).engine;
  auto ask = [&](EngineApi::Query query, int command, void* out = nullptr) {
    return Engines().ctrl(engine, query, command, out, nullptr);
  };
  auto text = [&](EngineApi::Query length, EngineApi::Query content, int command) {
    std::vector<char> buffer(std::max(ask(length, command), 0) + 1);
    ask(content, command, buffer.data());
    return std::string(buffer.data());
  };
  Napi::Array list = Napi::Array::New(info.Env());
  for (int each = ask(EngineApi::kFirstCommand, 0); each > 0;
       each = ask(EngineApi::kNextCommand, each)) {
    Napi::Object command = Napi::Object::New(info.Env());
    command.Set("name", text(EngineApi::kNameLength, EngineApi::kName, each));
    command.Set("description", text(EngineApi::kDescriptionLength, EngineApi::kDescription, each));
    command.Set("flags", ask(EngineApi::kFlags, each));
    Append(list, command);
  }
  return list;
}

// ENGINE_ctrl_cmd_string: (id, name, value | null)
void ControlEngine(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  DefaultRandomGuard guard;
  SharedEngine& shared = scope.Find(info[0]);
  std::string name = StringOf(info[1]);
  Pin argument(OptionalStringOf(info[2]));
  const auto& value = argument.value;
  if (name == "MODULE_PATH" && value) {
    if (shared.module_in_use && *value != shared.module_path) {
      Throw(info.Env(), "ENGINE_FAILED",
            "The engine already uses another PKCS#11 module, and a process has one of each engine");
    }
    shared.module_path = *value;
  }
  if (name == "PIN") shared.common_pin = argument;
  if (name == "FORCE_LOGIN") shared.forces_login = true;
  if (!Engines().ctrl_cmd_string(shared.engine, name.c_str(), value ? value->c_str() : nullptr,
                                 0)) {
    Throw(info.Env(), "COMMAND_FAILED", "The engine refused the command " + name);
  }
}

// Runs `load`, which gives null on failure, with `pin` as the answer to any prompt.
template <typename Load>
auto LoadObject(const Napi::CallbackInfo& info, const char* what, const Pin& pin, Load load) {
  EngineScope scope(info.Env());
  DefaultRandomGuard guard;
  SharedEngine& shared = scope.Find(info[0]);
  // libp11 would try the PIN of the token before, and spend one of this token's attempts.
  if (const auto& next = pin.value ? pin.value : shared.common_pin.value)
    Engines().ctrl_cmd_string(shared.engine, "PIN", next->c_str(), 1);
  Pin id(StringOf(info[1]));
  shared.holds_pin |= pin.value || id.value->find("pin-value=") != std::string::npos ||
                      id.value->find("pin-source=") != std::string::npos;
  PinScope prompts(pin);
  auto object = load(shared.engine, id.value->c_str());
  if (!object) ThrowLoadFailure(info.Env(), what, pin, prompts);
  shared.module_in_use = true;
  return object;
}

// ENGINE_load_private_key: (id, keyId, pin?)
Napi::Value LoadPrivateKey(const Napi::CallbackInfo& info) {
  auto key = std::make_shared<NativeKey>();
  key->pin = Pin(OptionalStringOf(info[2]));
  key->key = LoadObject(info, "private key", key->pin, [](ENGINE* engine, const char* id) {
    return KeyPointer(Engines().load_private_key(engine, id, PinScope::Method(), nullptr));
  });
  return ToJavaScript(info.Env(), std::move(key));
}

// ENGINE_load_public_key: (id, keyId) => SPKI in DER
Napi::Value LoadPublicKey(const Napi::CallbackInfo& info) {
  KeyPointer key = LoadObject(info, "public key", Pin(), [](ENGINE* engine, const char* id) {
    return KeyPointer(Engines().load_public_key(engine, id, PinScope::Method(), nullptr));
  });
  return ToBuffer(info.Env(), ToDer(key.get(), i2d_PUBKEY));
}

// The LOAD_CERT_CTRL command, which libp11 defined and others follow: (id, certificateId) => DER
Napi::Value LoadCertificate(const Napi::CallbackInfo& info) {
  X509Pointer certificate =
      LoadObject(info, "certificate", Pin(), [](ENGINE* engine, const char* id) {
        struct {
          const char* id;
          X509* certificate;
        } parameters = {id, nullptr};
        Engines().ctrl_cmd(engine, "LOAD_CERT_CTRL", 0, &parameters, nullptr, 0);
        return X509Pointer(parameters.certificate);
      });
  return ToBuffer(info.Env(), ToDer(certificate.get(), i2d_X509));
}

// (id) => { modulePath, holdsPin, forcesLogin }
Napi::Value EngineState(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  SharedEngine& shared = scope.Find(info[0]);
  Napi::Object state = Napi::Object::New(info.Env());
  state.Set("modulePath", shared.module_path);
  state.Set("holdsPin", shared.holds_pin && !shared.common_pin.value);
  state.Set("forcesLogin", shared.forces_login);
  return state;
}

// ENGINE_set_default: (id, methods)
void SetDefaultEngine(const Napi::CallbackInfo& info) {
  EngineScope scope(info.Env());
  if (!Engines().set_default(scope.Find(info[0]).engine, Uint32Of(info[1]))) {
    Throw(info.Env(), "ENGINE_FAILED", "The engine could not be made the default");
  }
}

int ClientEngineIndex() {
  static const int index = SSL_CTX_get_ex_new_index(0, nullptr, nullptr, nullptr, nullptr);
  return index;
}

// SSL_CTX_set_client_cert_engine would let the engine prompt on the terminal.
int ChooseClientCertificate(SSL* ssl, X509** certificate, EVP_PKEY** key) {
  auto* engine =
      static_cast<ENGINE*>(SSL_CTX_get_ex_data(SSL_get_SSL_CTX(ssl), ClientEngineIndex()));
  ErrorQueueGuard guard;
  return Engines().load_ssl_client_cert(engine, ssl, SSL_get_client_CA_list(ssl), certificate, key,
                                        nullptr, PinScope::Method(), nullptr) > 0;
}

// ENGINE_load_ssl_client_cert: (id, nativeContext)
void UseClientCertEngine(const Napi::CallbackInfo& info) {
  SSL_CTX* context = SslContextOf(info[1]);
  EngineScope scope(info.Env());
  ENGINE* engine = scope.Find(info[0]).engine;
  if (!Engines().get_ssl_client_cert_function(engine)) {
    Throw(info.Env(), "UNSUPPORTED",
          "The engine " + StringOf(info[0]) +
              " cannot choose client certificates. Load a key from it and call usePrivateKey");
  }
  Check(info.Env(), SSL_CTX_set_ex_data(context, ClientEngineIndex(), engine),
        "SSL_CTX_set_ex_data");
  SSL_CTX_set_client_cert_cb(context, ChooseClientCertificate);
}

}  // namespace

void ExportEngines(Napi::Object exports) {
  Export<ListEngines>(exports, "listEngines");
  Export<OpenEngine>(exports, "openEngine");
  Export<InitializeEngine>(exports, "initializeEngine");
  Export<EngineCommands>(exports, "engineCommands");
  Export<EngineState>(exports, "engineState");
  Export<ControlEngine>(exports, "controlEngine");
  Export<LoadPrivateKey>(exports, "loadEnginePrivateKey");
  Export<LoadPublicKey>(exports, "loadEnginePublicKey");
  Export<LoadCertificate>(exports, "loadEngineCertificate");
  Export<SetDefaultEngine>(exports, "setDefaultEngine");
  Export<UseClientCertEngine>(exports, "useClientCertEngine");
}

}  // namespace tlscraft
