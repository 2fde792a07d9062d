#include "connection/refusal.h"

#include "connection/output_filter.h"
#include "openssl/handshake.h"

namespace tlscraft {
namespace {

class ClosedOutput : public OutputFilter {
 public:
  static constexpr bool kGoesLast = true;

 private:
  bool Write(ByteView) override { return false; }
};

}  // namespace

void CutOff(SSL* ssl) {
  OutputFilter::Install<ClosedOutput>(ssl);
  SSL_set_security_callback(
      ssl, [](const SSL*, const SSL_CTX*, int, int, int, void*, void*) { return 0; });
}

void Abort(Connection& connection, const char* code, const std::string& message) {
  CutOff(connection.ssl());
  connection.CallJavaScript(Handler::kFail, [&](Napi::Env, auto call) { call(code, message); });
}

bool RefuseHello(SSL* ssl, unsigned char alert) {
  bool renegotiating = HasMadeFinished(ssl);
  const unsigned char record[] = {SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL, alert};
  if (!renegotiating) BIO_write(SSL_get_wbio(ssl), record, sizeof(record));
  CutOff(ssl);
  return !renegotiating;
}

}  // namespace tlscraft
