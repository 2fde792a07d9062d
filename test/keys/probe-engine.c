// An engine that reports what was done to it, and chooses a client certificate from files.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/engine.h>
#include <openssl/pem.h>
#include <stdio.h>
#include <string.h>

enum { kCertificate = ENGINE_CMD_BASE, kKey, kReport };
static const ENGINE_CMD_DEFN kCommands[] = {
    {kCertificate, "CERT", "The certificate's file", ENGINE_CMD_FLAG_STRING},
    {kKey, "KEY", "The key's file", ENGINE_CMD_FLAG_STRING},
    {kReport, "REPORT", "Prints the state", ENGINE_CMD_FLAG_NO_INPUT},
    {0, NULL, NULL, 0}};

static char files[2][4096];
static int initialized;

static int Initialize(ENGINE* engine) { return ++initialized; }

static const char* NameOf(ENGINE* engine) {
  const char* id = engine ? ENGINE_get_id(engine) : "none";
  ENGINE_finish(engine);
  return id;
}

static int Control(ENGINE* engine, int command, long number, void* text, void (*unused)(void)) {
  if (command != kReport) return snprintf(files[command - kCertificate], 4096, "%s", (char*)text);
  printf("initialized=%d random=%s", initialized, NameOf(ENGINE_get_default_RAND()));
  printf(" rsa=%s\n", NameOf(ENGINE_get_default_RSA()));
  return fflush(stdout) == 0;
}

static int Choose(ENGINE* engine, SSL* ssl, STACK_OF(X509_NAME) * authorities, X509** certificate,
                  EVP_PKEY** key, STACK_OF(X509) * *chain, UI_METHOD* ui, void* data) {
  BIO* input = BIO_new_file(files[0], "r");
  *certificate = PEM_read_bio_X509(input, NULL, NULL, NULL);
  BIO_free(input);
  input = BIO_new_file(files[1], "r");
  *key = PEM_read_bio_PrivateKey(input, NULL, NULL, NULL);
  BIO_free(input);
  return *certificate && *key;
}

static int Bind(ENGINE* engine, const char* id) {
  return ENGINE_set_id(engine, "probe") && ENGINE_set_name(engine, "Probe engine") &&
         ENGINE_set_cmd_defns(engine, kCommands) && ENGINE_set_ctrl_function(engine, Control) &&
         ENGINE_set_init_function(engine, Initialize) &&
         ENGINE_set_load_ssl_client_cert_function(engine, Choose);
}

IMPLEMENT_DYNAMIC_CHECK_FN()
IMPLEMENT_DYNAMIC_BIND_FN(Bind)
