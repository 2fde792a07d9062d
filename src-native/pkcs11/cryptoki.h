// The part of PKCS#11 that is used, from the OASIS specification. A test compares these layouts
// with p11-kit's header. Windows packs them, and its unsigned long has 32 bits.
#pragma once

#ifdef _WIN32
#pragma pack(push, 1)
#endif

namespace tlscraft::ck {

using Byte = unsigned char;
using Ulong = unsigned long;
using Status = Ulong;

constexpr Status kOk = 0;
constexpr Status kSlotIdInvalid = 0x03;
constexpr Status kGeneralError = 0x05;
constexpr Status kCantLock = 0x0a;
constexpr Status kAttributeSensitive = 0x11;
constexpr Status kAttributeTypeInvalid = 0x12;
constexpr Status kDeviceError = 0x30;
constexpr Status kDeviceRemoved = 0x32;
constexpr Status kFunctionCanceled = 0x50;
constexpr Status kOperationActive = 0x90;
constexpr Status kPinIncorrect = 0xa0;
constexpr Status kPinInvalid = 0xa1;
constexpr Status kPinLenRange = 0xa2;
constexpr Status kSessionClosed = 0xb0;
constexpr Status kSessionCount = 0xb1;
constexpr Status kSessionHandleInvalid = 0xb3;
constexpr Status kTokenNotPresent = 0xe0;
constexpr Status kUserAlreadyLoggedIn = 0x100;
constexpr Status kBufferTooSmall = 0x150;
constexpr Status kNotInitialized = 0x190;
constexpr Status kAlreadyInitialized = 0x191;

constexpr Ulong kUnavailable = ~0UL;
constexpr Ulong kOsLockingOk = 2;
constexpr Ulong kWritableSession = 2;
constexpr Ulong kSerialSession = 4;
constexpr Ulong kTokenPresent = 1;
constexpr Ulong kUser = 1;
constexpr Ulong kContextSpecific = 2;

struct Version {
  Byte major, minor;
};

struct Info {
  Version cryptoki_version;
  Byte manufacturer[32];
  Ulong flags;
  Byte description[32];
  Version library_version;
};

struct SlotInfo {
  Byte description[64];
  Byte manufacturer[32];
  Ulong flags;
  Version hardware_version, firmware_version;
};

struct TokenInfo {
  Byte label[32];
  Byte manufacturer[32];
  Byte model[16];
  Byte serial[16];
  Ulong flags;
  Ulong max_sessions, sessions, max_writable_sessions, writable_sessions;
  Ulong max_pin_length, min_pin_length;
  Ulong memory[4];
  Version hardware_version, firmware_version;
  Byte time[16];
};

struct SessionInfo {
  Ulong slot, state, flags, device_error;
};

struct Attribute {
  Ulong type;
  void* value;
  Ulong size;
};

struct Mechanism {
  Ulong type;
  void* parameter;
  Ulong parameter_size;
};

struct PssParameters {
  Ulong hash, mask_function, salt_length;
};

struct EddsaParameters {
  Byte is_prehashed;
  Ulong context_size;
  Byte* context;
};

struct InitializeArguments {
  void* mutex_functions[4];
  Ulong flags;
  void* reserved;
};

// In the specification's order. Each `unused` stands for that many functions.
struct Functions {
  Version version;
  Status (*Initialize)(void* arguments);
  Status (*Finalize)(void* reserved);
  Status (*GetInfo)(Info*);
  void* unused1[1];
  Status (*GetSlotList)(Byte with_token, Ulong* slots, Ulong* count);
  Status (*GetSlotInfo)(Ulong slot, SlotInfo*);
  Status (*GetTokenInfo)(Ulong slot, TokenInfo*);
  Status (*GetMechanismList)(Ulong slot, Ulong* mechanisms, Ulong* count);
  void* unused2[4];
  Status (*OpenSession)(Ulong slot, Ulong flags, void* application, void* notify, Ulong* session);
  Status (*CloseSession)(Ulong session);
  void* unused3[1];
  Status (*GetSessionInfo)(Ulong session, SessionInfo*);
  void* unused4[2];
  Status (*Login)(Ulong session, Ulong user, Byte* pin, Ulong size);
  void* unused5[1];
  Status (*CreateObject)(Ulong session, Attribute*, Ulong count, Ulong* object);
  void* unused6[3];
  Status (*GetAttributeValue)(Ulong session, Ulong object, Attribute*, Ulong count);
  void* unused7[1];
  Status (*FindObjectsInit)(Ulong session, Attribute*, Ulong count);
  Status (*FindObjects)(Ulong session, Ulong* objects, Ulong room, Ulong* count);
  Status (*FindObjectsFinal)(Ulong session);
  void* unused8[13];
  Status (*SignInit)(Ulong session, Mechanism*, Ulong key);
  Status (*Sign)(Ulong session, Byte* data, Ulong size, Byte* signature, Ulong* signature_size);
  void* unused9[15];
  Status (*GenerateKeyPair)(Ulong session, Mechanism*, Attribute* of_public, Ulong public_count,
                            Attribute* of_private, Ulong private_count, Ulong* public_key,
                            Ulong* private_key);
};

}  // namespace tlscraft::ck

#ifdef _WIN32
#pragma pack(pop)
#endif
