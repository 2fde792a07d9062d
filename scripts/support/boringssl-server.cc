// A loopback server on BoringSSL, for ALPS and ECH. It prints its port and its ECH config, and then
// a line for each connection, which it also sends once the client has written.
// Arguments: certificate, key, groups, and any of: alps, ech, ask.
#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/hpke.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <unistd.h>

#include <set>
#include <string>

namespace {

void AddEchKey(SSL_CTX* context) {
  bssl::ScopedEVP_HPKE_KEY key;
  bssl::UniquePtr<SSL_ECH_KEYS> keys(SSL_ECH_KEYS_new());
  uint8_t* config = nullptr;
  size_t size = 0;
  EVP_HPKE_KEY_generate(key.get(), EVP_hpke_x25519_hkdf_sha256());
  SSL_marshal_ech_config(&config, &size, 7, key.get(), "localhost", 32);
  SSL_ECH_KEYS_add(keys.get(), 1, config, size, key.get());
  SSL_CTX_set1_ech_keys(context, keys.get());
  printf("config %04zx", size);
  for (size_t at = 0; at < size; at++) printf("%02x", config[at]);
  printf("\n");
}

int ChooseProtocol(SSL*, const uint8_t** out, uint8_t* size, const uint8_t* offered, unsigned,
                   void*) {
  *size = offered[0];
  *out = offered + 1;
  return SSL_TLSEXT_ERR_OK;
}

void Serve(SSL* ssl) {
  char data[64] = {};
  bool served = SSL_accept(ssl) == 1 && SSL_read(ssl, data, sizeof(data) - 1) > 0;
  const char* name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
  char line[512];
  int size =
      snprintf(line, sizeof(line),
               "name=%s ech=%d alps=%d resumed=%d retried=%d certificate=%d data=%s error=%s\n",
               name ? name : "", SSL_ech_accepted(ssl), SSL_has_application_settings(ssl),
               SSL_session_reused(ssl), SSL_used_hello_retry_request(ssl),
               SSL_get0_peer_certificates(ssl) != nullptr, data,
               served || !ERR_peek_error() ? "" : ERR_reason_error_string(ERR_peek_error()));
  ERR_clear_error();
  printf("%s", line);
  if (served && SSL_write(ssl, line, size) > 0) SSL_shutdown(ssl);
}

}  // namespace

int main(int count, char** arguments) {
  std::set<std::string> options(arguments + 4, arguments + count);
  setvbuf(stdout, nullptr, _IOLBF, 0);
  signal(SIGPIPE, SIG_IGN);
  SSL_CTX* context = SSL_CTX_new(TLS_method());
  SSL_CTX_use_certificate_chain_file(context, arguments[1]);
  SSL_CTX_use_PrivateKey_file(context, arguments[2], SSL_FILETYPE_PEM);
  SSL_CTX_set1_curves_list(context, arguments[3]);
  SSL_CTX_set_alpn_select_cb(context, ChooseProtocol, nullptr);
  if (options.count("ech")) AddEchKey(context);
  if (options.count("ask"))
    SSL_CTX_set_custom_verify(context, SSL_VERIFY_PEER,
                              [](SSL*, uint8_t*) { return ssl_verify_ok; });

  int listener = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof(address);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  if (bind(listener, generic, size) || listen(listener, 128) ||
      getsockname(listener, generic, &size))
    return 1;
  printf("port %d\n", ntohs(address.sin_port));
  for (int client; (client = accept(listener, nullptr, nullptr)) >= 0; close(client)) {
    bssl::UniquePtr<SSL> ssl(SSL_new(context));
    SSL_set_fd(ssl.get(), client);
    auto bytes = [](const char* text) { return reinterpret_cast<const uint8_t*>(text); };
    if (options.count("alps"))
      SSL_add_application_settings(ssl.get(), bytes("h2"), 2, bytes("settings"), 8);
    Serve(ssl.get());
  }
}
