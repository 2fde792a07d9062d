// Which extension types OpenSSL keeps to itself. SSL_extension_supported leaves some out, so a
// server in memory is also shown a hello with the type: it lists only those that it knows.
#include "exports.h"
#include "openssl/pointers.h"
#include "runtime/values.h"

namespace tlscraft {
namespace {

struct Question {
  unsigned int type;
  bool is_passed_over = false;
};

int OnHello(SSL* ssl, int*, void*) {
  auto* question = static_cast<Question*>(SSL_get_app_data(ssl));
  question->is_passed_over = !SSL_client_hello_get0_ext(ssl, question->type, nullptr, nullptr);
  return SSL_CLIENT_HELLO_RETRY;
}

SSL_CTX* NewServerContext() {
  SSL_CTX* context = SSL_CTX_new(TLS_server_method());
  if (context) SSL_CTX_set_client_hello_cb(context, OnHello, nullptr);
  return context;
}

// (type) => boolean
Napi::Value IsPredefinedExtension(const Napi::CallbackInfo& info) {
  Question question{Uint32Of(info[0])};
  if (SSL_extension_supported(question.type)) return Napi::Boolean::New(info.Env(), true);
  // The headers and the version; a zero random and no session; one suite, no compression, and the
  // type.
  Bytes hello = {22, 3, 1, 0, 51, 1, 0, 0, 47, 3, 3};
  hello.resize(hello.size() + 33);
  hello.insert(hello.end(), {0, 2, 0x13, 1, 1, 0, 0, 4, uint8_t(question.type >> 8),
                             uint8_t(question.type), 0, 0});

  static SSL_CTX* const context = NewServerContext();
  SslPointer ssl(SSL_new(context));
  BioPointer input(BIO_new_mem_buf(hello.data(), static_cast<int>(hello.size())));
  BioPointer output(BIO_new(BIO_s_null()));
  Check(info.Env(), ssl && input && output && SSL_set_app_data(ssl.get(), &question), "SSL_new");
  SSL_set_bio(ssl.get(), input.release(), output.release());
  SSL_accept(ssl.get());
  return Napi::Boolean::New(info.Env(), !question.is_passed_over);
}

}  // namespace

void ExportPredefined(Napi::Object exports) {
  Export<IsPredefinedExtension>(exports, "isPredefinedExtension");
}

}  // namespace tlscraft
