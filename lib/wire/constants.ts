/** The extension types that this package reads or writes. */
export const Extension = {
  serverName: 0,
  maxFragmentLength: 1,
  statusRequest: 5,
  supportedGroups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  alpn: 16,
  signedCertificateTimestamp: 18,
  padding: 21,
  encryptThenMac: 22,
  extendedMasterSecret: 23,
  compressCertificate: 27,
  recordSizeLimit: 28,
  delegatedCredentials: 34,
  sessionTicket: 35,
  preSharedKey: 41,
  earlyData: 42,
  supportedVersions: 43,
  cookie: 44,
  pskModes: 45,
  postHandshakeAuth: 49,
  keyShare: 51,
  oldApplicationSettings: 0x4469,
  applicationSettings: 0x44cd,
  encryptedClientHello: 0xfe0d,
  renegotiationInfo: 0xff01,
} as const;

export const ALERT_RECORD = 21;
export const HANDSHAKE_RECORD = 22;

export const Handshake = {
  clientHello: 1,
  serverHello: 2,
  newSessionTicket: 4,
  encryptedExtensions: 8,
  certificate: 11,
  serverKeyExchange: 12,
  certificateRequest: 13,
  certificateVerify: 15,
  compressedCertificate: 25,
} as const;

export const TLS_1_0 = 0x301;
export const TLS_1_1 = 0x302;
export const TLS_1_2 = 0x303;
export const TLS_1_3 = 0x304;

/** By Node's names. */
export const VERSION_IDS = {
  TLSv1: TLS_1_0,
  'TLSv1.1': TLS_1_1,
  'TLSv1.2': TLS_1_2,
  'TLSv1.3': TLS_1_3,
};

export const EMPTY = Buffer.alloc(0);

/** RFC 8701's reserved values, 0x0a0a to 0xfafa, which clients send to keep servers tolerant. */
export function isGrease(value: number): boolean {
  return (value & 0x0f0f) === 0x0a0a && value >> 8 === (value & 0xff);
}
