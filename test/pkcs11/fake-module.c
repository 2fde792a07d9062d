/* A PKCS#11 module with one token and one key, which does as its folder says. The folder comes as
 * the argument of C_Initialize, and holds: key and spki (DER), state (see fake-token.js), and
 * calls, to which each call is appended. It signs with the OpenSSL of the process. */
#ifdef _WIN32
#include <windows.h>
#define CRYPTOKI_EXPORTS
#define FIND(name) (void*)GetProcAddress(GetModuleHandleW(NULL), name)
#else
#define _GNU_SOURCE
#include <dlfcn.h>
#include <unistd.h>
#define Sleep(milliseconds) usleep(1000 * (milliseconds))
#define FIND(name) dlsym(RTLD_DEFAULT, name)
#endif
#include <p11-kit/pkcs11.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OPENSSL(result, name) ((result (*)())FIND(#name))
#define SESSIONS 256

static char folder[1024];
static atomic_flag busy = ATOMIC_FLAG_INIT;
static int initialized, logged_in, signing;
static unsigned long epoch, failed_round, failures;
static struct {
  int open, found, operation, authenticated;
} sessions[SESSIONS];

static FILE* open_file(const char* name, const char* mode) {
  char path[1100];
  snprintf(path, sizeof path, "%s/%s", folder, name);
  return fopen(path, mode);
}

static size_t read_file(const char* name, void* out, size_t room) {
  FILE* file = open_file(name, "rb");
  size_t size = file ? fread(out, 1, room, file) : 0;
  if (file) fclose(file);
  return size;
}

static unsigned long state(const char* name) {
  char text[1024] = "", key[64];
  read_file("state", text, sizeof text - 1);
  snprintf(key, sizeof key, " %s=", name);
  const char* found = strstr(text, key);
  return found ? strtoul(found + strlen(key), NULL, 10) : 0;
}

static void lock(void) {
  while (atomic_flag_test_and_set(&busy)) Sleep(0);
}

static CK_RV leave(CK_RV status) {
  atomic_flag_clear(&busy);
  return status;
}

static void note(const char* line) {
  FILE* file = open_file("calls", "r+b");
  if (file) fseek(file, 0, SEEK_END), fprintf(file, "%s\n", line), fclose(file);
}

static void forget_sessions(void) {
  memset(sessions, 0, sizeof sessions);
  logged_in = 0;
}

/* Takes the lock. `session` is 0 for a function without one. */
static CK_RV enter(const char* function, CK_SESSION_HANDLE session) {
  char hang[64];
  snprintf(hang, sizeof hang, "hang%s", function);
  while (state(hang)) Sleep(20);
  lock();
  note(function);
  if (!initialized) return CKR_CRYPTOKI_NOT_INITIALIZED;
  if (epoch != state("restarts")) epoch = state("restarts"), forget_sessions();
  if (failed_round != state("round")) failed_round = state("round"), failures = 0;
  if (state(function) && failures++ < state("times")) return state(function);
  if (session && state("away")) return CKR_DEVICE_REMOVED;
  return session && !sessions[session % SESSIONS].open ? CKR_SESSION_HANDLE_INVALID : CKR_OK;
}

#define ENTER(session)                      \
  CK_RV entered = enter(__func__, session); \
  if (entered != CKR_OK) return leave(entered)

static void pad(unsigned char* field, size_t size, const char* text) {
  memset(field, ' ', size);
  memcpy(field, text, strlen(text));
}

static CK_RV Initialize(void* given) {
  CK_C_INITIALIZE_ARGS* arguments = given;
  if (initialized) return CKR_CRYPTOKI_ALREADY_INITIALIZED;
  if (!arguments->pReserved) return CKR_ARGUMENTS_BAD;
  snprintf(folder, sizeof folder, "%s", (char*)arguments->pReserved);
  if (state("cantLock") && (arguments->flags & CKF_OS_LOCKING_OK)) return CKR_CANT_LOCK;
  note("Initialize");
  initialized = 1;
  return CKR_OK;
}

static CK_RV Finalize(void* reserved) {
  ENTER(0);
  initialized = 0;
  forget_sessions();
  return leave(CKR_OK);
}

static CK_RV GetInfo(CK_INFO* info) {
  ENTER(0);
  pad(info->manufacturerID, 32, "tlscraft");
  pad(info->libraryDescription, 32, "fake module");
  info->libraryVersion = (CK_VERSION){3, 7};
  return leave(CKR_OK);
}

static CK_RV GetSlotList(CK_BBOOL with_token, CK_SLOT_ID* slots, CK_ULONG* count) {
  ENTER(0);
  *count = !state("noSlots");
  if (slots && *count) slots[0] = 7;
  return leave(CKR_OK);
}

static CK_RV GetSlotInfo(CK_SLOT_ID slot, CK_SLOT_INFO* info) {
  ENTER(0);
  info->flags = state("away") ? 0 : CKF_TOKEN_PRESENT;
  return leave(CKR_OK);
}

static CK_RV GetTokenInfo(CK_SLOT_ID slot, CK_TOKEN_INFO* info) {
  ENTER(0);
  char serial[17];
  snprintf(serial, sizeof serial, "%lu", state("serial"));
  pad(info->label, 32, "fake \x1b[2J");
  pad(info->serialNumber, 16, serial);
  info->flags = CKF_TOKEN_INITIALIZED | CKF_LOGIN_REQUIRED | state("flags");
  info->ulMaxSessionCount = state("hidesLimit") ? 0 : state("limit");
  return leave(CKR_OK);
}

static CK_RV GetMechanismList(CK_SLOT_ID slot, CK_MECHANISM_TYPE* mechanisms, CK_ULONG* count) {
  ENTER(0);
  *count = 1;
  if (mechanisms) mechanisms[0] = state("mechanism");
  return leave(CKR_OK);
}

static CK_RV OpenSession(CK_SLOT_ID slot, CK_FLAGS flags, void* application, CK_NOTIFY notify,
                         CK_SESSION_HANDLE* session) {
  ENTER(0);
  /* The lowest free number, so that handles come back after a restart. */
  for (*session = 1; *session <= (state("limit") ? state("limit") : SESSIONS - 1); ++*session) {
    if (sessions[*session].open) continue;
    sessions[*session].open = 1;
    return leave(CKR_OK);
  }
  return leave(CKR_SESSION_COUNT);
}

static CK_RV CloseSession(CK_SESSION_HANDLE session) {
  ENTER(session);
  memset(&sessions[session], 0, sizeof sessions[0]);
  int open = 0;
  for (int each = 0; each < SESSIONS; each++) open += sessions[each].open;
  logged_in = logged_in && open;
  return leave(CKR_OK);
}

static CK_RV GetSessionInfo(CK_SESSION_HANDLE session, CK_SESSION_INFO* info) {
  ENTER(session);
  info->state = logged_in ? CKS_RO_USER_FUNCTIONS : CKS_RO_PUBLIC_SESSION;
  return leave(CKR_OK);
}

static CK_RV Login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR* pin, CK_ULONG size) {
  ENTER(session);
  char line[128], right[32];
  snprintf(line, sizeof line, "PIN %lu %.*s", user, pin ? (int)size : 3, pin ? (char*)pin : "pad");
  snprintf(right, sizeof right, "%lu", state("pin"));
  note(line);
  if (user == CKU_USER && logged_in) return leave(CKR_USER_ALREADY_LOGGED_IN);
  if (pin && (size != strlen(right) || memcmp(pin, right, size))) return leave(CKR_PIN_INCORRECT);
  if (user == CKU_USER) logged_in = 1;
  sessions[session].authenticated = user == CKU_CONTEXT_SPECIFIC;
  return leave(CKR_OK);
}

static CK_RV FindObjectsInit(CK_SESSION_HANDLE session, CK_ATTRIBUTE* wanted, CK_ULONG count) {
  ENTER(session);
  sessions[session].found = logged_in;
  if (count && wanted->type == CKA_CLASS &&
      (wanted->ulValueLen != sizeof(CK_ULONG) || *(CK_ULONG*)wanted->pValue != CKO_PRIVATE_KEY))
    sessions[session].found = 0;
  return leave(CKR_OK);
}

static CK_RV FindObjects(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE* objects, CK_ULONG room,
                         CK_ULONG* count) {
  ENTER(session);
  *count = sessions[session].found;
  /* With every bit in use, and another after each restart. */
  objects[0] = ~epoch - 1;
  sessions[session].found = 0;
  return leave(CKR_OK);
}

static CK_RV FindObjectsFinal(CK_SESSION_HANDLE session) { return CKR_OK; }

static CK_RV GetAttributeValue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object,
                               CK_ATTRIBUTE* attribute, CK_ULONG count) {
  ENTER(session);
  CK_ULONG value[512] = {0}, size = sizeof(CK_ULONG);
  switch (attribute->type) {
    case CKA_CLASS:
      value[0] = CKO_PRIVATE_KEY;
      break;
    case CKA_KEY_TYPE:
      value[0] = state("family");
      break;
    case CKA_ALWAYS_AUTHENTICATE:
      value[0] = state("always"), size = 1;
      break;
    case CKA_ID:
    case CKA_LABEL:
      value[0] = 'k', size = 1;
      break;
    case 0x129:
      size = read_file("spki", value, sizeof value);
      break;
    default:
      return leave(CKR_ATTRIBUTE_TYPE_INVALID);
  }
  if (attribute->pValue) memcpy(attribute->pValue, value, size);
  attribute->ulValueLen = size;
  return leave(CKR_OK);
}

static CK_RV SignInit(CK_SESSION_HANDLE session, CK_MECHANISM* mechanism, CK_OBJECT_HANDLE key) {
  ENTER(session);
  if (!logged_in) return leave(CKR_USER_NOT_LOGGED_IN);
  if (key != ~epoch - 1) return leave(CKR_KEY_HANDLE_INVALID);
  if (mechanism->mechanism != state("mechanism")) return leave(CKR_MECHANISM_INVALID);
  if (sessions[session].operation) return leave(CKR_OPERATION_ACTIVE);
  CK_RSA_PKCS_PSS_PARAMS* pss = mechanism->pParameter;
  if (mechanism->mechanism == CKM_SHA256_RSA_PKCS_PSS &&
      (mechanism->ulParameterLen != sizeof *pss || pss->hashAlg != CKM_SHA256 ||
       pss->mgf != CKG_MGF1_SHA256 || pss->sLen != 32))
    return leave(CKR_MECHANISM_PARAM_INVALID);
  sessions[session].operation = 1;
  sessions[session].authenticated = 0;
  return leave(CKR_OK);
}

static size_t sign(CK_BYTE* data, size_t size, CK_BYTE* out, size_t room) {
  unsigned char der[8192];
  const unsigned char* next = der;
  void* key =
      OPENSSL(void*, d2i_AutoPrivateKey)(NULL, &next, (long)read_file("key", der, sizeof der));
  /* A call that was hung may outlive its test's folder. */
  if (!key) return 0;
  void *context = OPENSSL(void*, EVP_MD_CTX_new)(), *settings;
  const char* digest = state("family") <= CKK_EC ? "sha256" : NULL;
  OPENSSL(int, EVP_DigestSignInit_ex)(context, &settings, digest, NULL, NULL, key, NULL);
  if (state("mechanism") == CKM_SHA256_RSA_PKCS_PSS) {
    OPENSSL(int, EVP_PKEY_CTX_set_rsa_padding)(settings, 6);
    OPENSSL(int, EVP_PKEY_CTX_set_rsa_pss_saltlen)(settings, 32);
  }
  OPENSSL(int, EVP_DigestSign)(context, out, &room, data, size);
  OPENSSL(void, EVP_MD_CTX_free)(context);
  OPENSSL(void, EVP_PKEY_free)(key);
  if (state("family") != CKK_EC) return room;
  next = out;
  void* pair = OPENSSL(void*, d2i_ECDSA_SIG)(NULL, &next, (long)room);
  OPENSSL(int, BN_bn2binpad)(OPENSSL(void*, ECDSA_SIG_get0_r)(pair), out, 32);
  OPENSSL(int, BN_bn2binpad)(OPENSSL(void*, ECDSA_SIG_get0_s)(pair), out + 32, 32);
  OPENSSL(void, ECDSA_SIG_free)(pair);
  return 64;
}

static CK_RV Sign(CK_SESSION_HANDLE session, CK_BYTE* data, CK_ULONG size, CK_BYTE* out,
                  CK_ULONG* room) {
  CK_RV status = enter(__func__, session);
  if (status == CKR_OK && state("always") && !sessions[session].authenticated)
    status = CKR_USER_NOT_LOGGED_IN;
  char line[32];
  snprintf(line, sizeof line, "at once %d", ++signing);
  note(line);
  leave(CKR_OK);
  Sleep(state("delay"));
  if (status == CKR_OK) *room = sign(data, size, out, *room);
  lock();
  signing--;
  sessions[session].operation = 0;
  return leave(status);
}

#define FUNCTION(name) .C_##name = name
static CK_FUNCTION_LIST functions = {{2, 40},
                                     FUNCTION(Initialize),
                                     FUNCTION(Finalize),
                                     FUNCTION(GetInfo),
                                     FUNCTION(GetSlotList),
                                     FUNCTION(GetSlotInfo),
                                     FUNCTION(GetTokenInfo),
                                     FUNCTION(GetMechanismList),
                                     FUNCTION(OpenSession),
                                     FUNCTION(CloseSession),
                                     FUNCTION(GetSessionInfo),
                                     FUNCTION(Login),
                                     FUNCTION(FindObjectsInit),
                                     FUNCTION(FindObjects),
                                     FUNCTION(FindObjectsFinal),
                                     FUNCTION(GetAttributeValue),
                                     FUNCTION(SignInit),
                                     FUNCTION(Sign)};

CK_RV C_GetFunctionList(CK_FUNCTION_LIST** list) {
  *list = &functions;
  return CKR_OK;
}
