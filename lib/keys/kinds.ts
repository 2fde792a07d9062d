// The kinds of key that can sign, and how their signatures are checked.
import { constants, verify, type KeyObject } from 'node:crypto';
import { splitSpki } from '../base/der-reader';
import { native } from './native';
import type { SignRequest } from './types';

/** These sign the whole message, with no hash to choose. */
export const PURE_KINDS = {
  ed25519: { oid: '1.3.101.112', signatureSize: 64 },
  ed448: { oid: '1.3.101.113', signatureSize: 114 },
  'ml-dsa-44': { oid: '2.16.840.1.101.3.4.3.17', signatureSize: 2420 },
  'ml-dsa-65': { oid: '2.16.840.1.101.3.4.3.18', signatureSize: 3309 },
  'ml-dsa-87': { oid: '2.16.840.1.101.3.4.3.19', signatureSize: 4627 },
};
export type PureKind = keyof typeof PURE_KINDS;

export const isPure = (kind: string): kind is PureKind => Object.hasOwn(PURE_KINDS, kind);
export const isRsa = (kind: string): boolean => kind === 'rsa' || kind === 'rsa-pss';

const CURVE_BYTES: Record<string, number> = {
  prime256v1: 32,
  secp256k1: 32,
  brainpoolP256r1: 32,
  secp384r1: 48,
  brainpoolP384r1: 48,
  brainpoolP512r1: 64,
  secp521r1: 66,
};

/** 0 for any other key. */
export const curveBytesOf = (key: KeyObject): number =>
  CURVE_BYTES[key.asymmetricKeyDetails?.namedCurve ?? ''] ?? 0;

const partsOf = (publicKey: KeyObject): ReturnType<typeof splitSpki> =>
  splitSpki(publicKey.export({ format: 'der', type: 'spki' }));

/** As `asymmetricKeyType`, which some Nodes lack for a kind that their OpenSSL has. */
export function keyKind(publicKey: KeyObject): string {
  if (publicKey.asymmetricKeyType) return publicKey.asymmetricKeyType;
  const oid = partsOf(publicKey).algorithm.fields().next().oid();
  return Object.entries(PURE_KINDS).find(([, kind]) => kind.oid === oid)?.[0] ?? oid;
}

/** An RSA-PSS certificate may be for a key that its token or KMS knows as plain RSA. */
export function isSameKey(first: KeyObject, second: KeyObject): boolean {
  const [one, other] = [keyKind(first), keyKind(second)];
  if (one === other) return first.equals(second);
  return isRsa(one) && isRsa(other) && partsOf(first).key.equals(partsOf(second).key);
}

export function verifies(
  key: KeyObject,
  { data, hash, padding, saltLength }: SignRequest,
  signature: Buffer,
): boolean {
  // Node 22 has ML-DSA in its OpenSSL, and not in crypto.
  if (!key.asymmetricKeyType)
    return (
      hash === null &&
      native().verifyWhole(key.export({ format: 'der', type: 'spki' }), data, signature)
    );
  const pss = padding === 'pss' ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
  try {
    return verify(hash, data, { key, ...pss }, signature);
  } catch {
    return false;
  }
}
