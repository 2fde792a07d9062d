/** The keys that can be made. ML-DSA needs a Node with OpenSSL 3.5. */
export const KEY_TYPES = [
  'p256',
  'p384',
  'p521',
  'rsa2048',
  'rsa3072',
  'rsa4096',
  'ed25519',
  'ed448',
  'ml-dsa-44',
  'ml-dsa-65',
  'ml-dsa-87',
] as const;

export type KeyType = (typeof KEY_TYPES)[number];
