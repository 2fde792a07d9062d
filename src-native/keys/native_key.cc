#include "keys/native_key.h"

#include <openssl/rsa.h>

#include "exports.h"
#include "keys/signature_request.h"
#include "openssl/der.h"

namespace tlscraft {
namespace {

constexpr const char* kSigningFailed = "The key could not sign";

std::unique_lock<std::recursive_mutex> Lock(const NativeKey& key) {
  return key.library ? std::unique_lock(key.library->mutex)
                     : std::unique_lock<std::recursive_mutex>();
}

// EVP_DigestSign. Empty on failure.
Bytes Sign(const NativeKey& key, const SignatureRequest& request) {
  auto lock = Lock(key);
  PinScope pin(key.pin);
  OSSL_LIB_CTX* library = key.library ? key.library->context.get() : nullptr;
  // The default provider would take a hardware key's public half, and then fail to sign with it.
  bool foreign =
      library && EVP_PKEY_get0_provider(key.key.get()) != key.library->default_provider.get();
  DigestContextPointer context(EVP_MD_CTX_new());
  EVP_PKEY_CTX* settings = nullptr;
  const char* digest = request.digest.empty() ? nullptr : request.digest.c_str();
  if (!context || EVP_DigestSignInit_ex(context.get(), &settings, digest, library,
                                        foreign ? "?provider!=default" : nullptr, key.key.get(),
                                        nullptr) != 1) {
    return {};
  }
  if (request.pss && (EVP_PKEY_CTX_set_rsa_padding(settings, RSA_PKCS1_PSS_PADDING) <= 0 ||
                      EVP_PKEY_CTX_set_rsa_pss_saltlen(settings, request.salt_length) <= 0)) {
    return {};
  }
  // Asking the operation for the size would make some tokens sign twice.
  size_t size = std::max(EVP_PKEY_get_size(key.key.get()), 1024);
  Bytes signature(size);
  if (EVP_DigestSign(context.get(), signature.data(), &size, request.data.data(),
                     request.data.size()) != 1) {
    return {};
  }
  signature.resize(size);
  return signature;
}

// The arguments are: key, { data, digest, pss, saltLength }
SignatureRequest RequestOf(const Napi::CallbackInfo& info) {
  auto field = [&](const char* name) { return FieldOf(info[1], name); };
  return {ViewOf(field("data")).Copy(), StringOf(field("digest")), BoolOf(field("pss")),
          field("saltLength").As<Napi::Number>().Int32Value()};
}

Napi::Value SignNow(const Napi::CallbackInfo& info) {
  Bytes signature = Sign(*Handle<NativeKey>::Of(info[0]), RequestOf(info));
  if (signature.empty()) Throw(info.Env(), "SIGNING_FAILED", kSigningFailed);
  return ToBuffer(info.Env(), signature);
}

class SigningWork : public Napi::AsyncWorker {
 public:
  explicit SigningWork(const Napi::CallbackInfo& info)
      : AsyncWorker(info.Env(), "tlscraft:sign"),
        key_(Handle<NativeKey>::Of(info[0])),
        request_(RequestOf(info)),
        result_(info.Env()) {}

  Napi::Promise promise() const { return result_.Promise(); }

 private:
  void Execute() override {
    signature_ = Sign(*key_, request_);
    reasons_ = TakeErrorReasons();
    // The pool's threads outlive the library context, and must keep nothing of it.
    if (key_->library) OPENSSL_thread_stop_ex(key_->library->context.get());
  }

  void OnOK() override {
    if (signature_.empty()) {
      result_.Reject(CodedError(Env(), "SIGNING_FAILED", kSigningFailed, reasons_).Value());
    } else {
      result_.Resolve(ToBuffer(Env(), signature_));
    }
  }

  std::shared_ptr<NativeKey> key_;
  SignatureRequest request_;
  Napi::Promise::Deferred result_;
  Bytes signature_;
  std::vector<std::string> reasons_;
};

Napi::Value SignOnThreadPool(const Napi::CallbackInfo& info) {
  auto* work = new SigningWork(info);
  work->Queue();
  return work->promise();
}

// EVP_DigestVerify, without a digest: (SPKI in DER, data, signature)
bool VerifyWhole(const Napi::CallbackInfo& info) {
  auto key = FromDer<KeyPointer>(ViewOf(info[0]), d2i_PUBKEY);
  ByteView data = ViewOf(info[1]), signature = ViewOf(info[2]);
  DigestContextPointer context(EVP_MD_CTX_new());
  return key && context &&
         EVP_DigestVerifyInit_ex(context.get(), nullptr, nullptr, nullptr, nullptr, key.get(),
                                 nullptr) == 1 &&
         EVP_DigestVerify(context.get(), signature.data, signature.size, data.data, data.size) == 1;
}

// d2i_AutoPrivateKey: (PKCS#8 in DER)
Napi::Value ImportKey(const Napi::CallbackInfo& info) {
  auto key = std::make_shared<NativeKey>();
  key->key = FromDer<KeyPointer>(ViewOf(info[0]), d2i_AutoPrivateKey);
  Check(info.Env(), key->key != nullptr, "d2i_AutoPrivateKey");
  return Handle<NativeKey>::New(info.Env(), std::move(key));
}

}  // namespace

NativeKey::~NativeKey() {
  ErrorQueueGuard guard;
  auto lock = Lock(*this);
  key.reset();
}

Napi::Value ToJavaScript(Napi::Env env, std::shared_ptr<NativeKey> key) {
  Bytes public_key = ToDer(key->key.get(), i2d_PUBKEY);
  if (public_key.empty()) Throw(env, "KEY_NOT_FOUND", "The key's public half cannot be read");
  Napi::Object result = Napi::Object::New(env);
  result.Set("publicKey", ToBuffer(env, public_key));
  result.Set("handle", Handle<NativeKey>::New(env, std::move(key)));
  return result;
}

void ExportNativeKeys(Napi::Object exports) {
  Export<ImportKey>(exports, "importKey");
  Export<VerifyWhole>(exports, "verifyWhole");
  Export<SignNow>(exports, "signNow");
  Export<SignOnThreadPool>(exports, "signOnThreadPool");
  Export<Handle<NativeKey>::Close>(exports, "closeKey");
}

}  // namespace tlscraft
