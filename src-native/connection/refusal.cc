#include "connection/refusal.h"

#include "connection/output_filter.h"

namespace tlscraft {
namespace {

class ClosedOutput : public OutputFilter {
  bool Write(ByteView) override { return false; }
};

}  // namespace

void CutOff(SSL* ssl) { OutputFilter::Install<ClosedOutput>(ssl); }

bool RefuseHello(SSL* ssl, unsigned char alert) {
  unsigned char finished = 0;
  bool renegotiating = SSL_get_finished(ssl, &finished, sizeof(finished)) > 0;
  const unsigned char record[] = {SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL, alert};
  if (!renegotiating) BIO_write(SSL_get_wbio(ssl), record, sizeof(record));
  CutOff(ssl);
  // With no version left to agree on, OpenSSL stops at its next step.
  SSL_set_min_proto_version(ssl, TLS1_3_VERSION);
  SSL_set_max_proto_version(ssl, TLS1_VERSION);
  return !renegotiating;
}

}  // namespace tlscraft
