// Numbers from the OASIS PKCS#11 specification. A test compares them with p11-kit's header.

/** CKA_ */
export const Attribute = {
  class: 0x0,
  token: 0x1,
  private: 0x2,
  label: 0x3,
  value: 0x11,
  certificateType: 0x80,
  issuer: 0x81,
  serialNumber: 0x82,
  keyType: 0x100,
  subject: 0x101,
  id: 0x102,
  sensitive: 0x103,
  sign: 0x108,
  verify: 0x10a,
  modulus: 0x120,
  modulusBits: 0x121,
  publicExponent: 0x122,
  publicKeyInfo: 0x129,
  extractable: 0x162,
  ecParams: 0x180,
  ecPoint: 0x181,
  alwaysAuthenticate: 0x202,
  parameterSet: 0x61d,
  allowedMechanisms: 0x40000600,
} as const;

/** CKO_, by the names that a URI has for them. */
export const OBJECT_CLASSES = { data: 0, cert: 1, public: 2, private: 3, 'secret-key': 4 } as const;
export type ObjectType = keyof typeof OBJECT_CLASSES;

/** CKK_ */
export const KeyFamily = { rsa: 0x0, ec: 0x3, ecEdwards: 0x40, mlDsa: 0x4a } as const;

/** CKF_ */
export const TokenFlag = {
  writeProtected: 0x2,
  loginRequired: 0x4,
  protectedAuthenticationPath: 0x100,
  tokenInitialized: 0x400,
  userPinCountLow: 0x10000,
  userPinFinalTry: 0x20000,
  userPinLocked: 0x40000,
} as const;

/** CKM_ */
export const Mechanism = {
  rsaPkcsKeyPairGen: 0x0,
  rsaPkcs: 0x1,
  rsaPkcsPss: 0xd,
  mlDsaKeyPairGen: 0x1c,
  mlDsa: 0x1d,
  ecKeyPairGen: 0x1040,
  ecdsa: 0x1041,
  ecEdwardsKeyPairGen: 0x1055,
  eddsa: 0x1057,
} as const;

interface Digest {
  oid: string;
  /** The hash's own mechanism, and its CKG_MGF1_ number. */
  mechanism: number;
  mask: number;
  /** The mechanisms that hash and sign in one. */
  pkcs1: number;
  pss: number;
  ecdsa: number;
}

export const DIGESTS: Record<string, Digest> = {
  sha1: { oid: '1.3.14.3.2.26', mechanism: 0x220, mask: 1, pkcs1: 0x6, pss: 0xe, ecdsa: 0x1042 },
  sha224: {
    oid: '2.16.840.1.101.3.4.2.4',
    mechanism: 0x255,
    mask: 5,
    pkcs1: 0x46,
    pss: 0x47,
    ecdsa: 0x1043,
  },
  sha256: {
    oid: '2.16.840.1.101.3.4.2.1',
    mechanism: 0x250,
    mask: 2,
    pkcs1: 0x40,
    pss: 0x43,
    ecdsa: 0x1044,
  },
  sha384: {
    oid: '2.16.840.1.101.3.4.2.2',
    mechanism: 0x260,
    mask: 3,
    pkcs1: 0x41,
    pss: 0x44,
    ecdsa: 0x1045,
  },
  sha512: {
    oid: '2.16.840.1.101.3.4.2.3',
    mechanism: 0x270,
    mask: 4,
    pkcs1: 0x42,
    pss: 0x45,
    ecdsa: 0x1046,
  },
};

/** CKR_ */
export const STATUSES = {
  HOST_MEMORY: 0x2,
  SLOT_ID_INVALID: 0x3,
  GENERAL_ERROR: 0x5,
  FUNCTION_FAILED: 0x6,
  ARGUMENTS_BAD: 0x7,
  CANT_LOCK: 0xa,
  ATTRIBUTE_TYPE_INVALID: 0x12,
  ATTRIBUTE_VALUE_INVALID: 0x13,
  DATA_INVALID: 0x20,
  DATA_LEN_RANGE: 0x21,
  DEVICE_ERROR: 0x30,
  DEVICE_MEMORY: 0x31,
  DEVICE_REMOVED: 0x32,
  FUNCTION_CANCELED: 0x50,
  FUNCTION_NOT_SUPPORTED: 0x54,
  KEY_HANDLE_INVALID: 0x60,
  KEY_SIZE_RANGE: 0x62,
  KEY_TYPE_INCONSISTENT: 0x63,
  KEY_FUNCTION_NOT_PERMITTED: 0x68,
  MECHANISM_INVALID: 0x70,
  MECHANISM_PARAM_INVALID: 0x71,
  OBJECT_HANDLE_INVALID: 0x82,
  OPERATION_ACTIVE: 0x90,
  OPERATION_NOT_INITIALIZED: 0x91,
  PIN_INCORRECT: 0xa0,
  PIN_INVALID: 0xa1,
  PIN_LEN_RANGE: 0xa2,
  PIN_EXPIRED: 0xa3,
  PIN_LOCKED: 0xa4,
  SESSION_CLOSED: 0xb0,
  SESSION_COUNT: 0xb1,
  SESSION_HANDLE_INVALID: 0xb3,
  SESSION_READ_ONLY: 0xb5,
  TEMPLATE_INCOMPLETE: 0xd0,
  TEMPLATE_INCONSISTENT: 0xd1,
  TOKEN_NOT_PRESENT: 0xe0,
  TOKEN_NOT_RECOGNIZED: 0xe1,
  TOKEN_WRITE_PROTECTED: 0xe2,
  USER_NOT_LOGGED_IN: 0x101,
  USER_PIN_NOT_INITIALIZED: 0x102,
  DOMAIN_PARAMS_INVALID: 0x130,
  CURVE_NOT_SUPPORTED: 0x140,
  BUFFER_TOO_SMALL: 0x150,
  CRYPTOKI_NOT_INITIALIZED: 0x190,
  FUNCTION_REJECTED: 0x200,
} as const;
