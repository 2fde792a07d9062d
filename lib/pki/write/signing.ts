import { constants, createHash, KeyObject, sign, type X509Certificate } from 'node:crypto';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkChoice, isObject } from '../../base/validate';
import { isPure, isRsa, isSameKey, keyKind, PURE_KINDS } from '../../keys/kinds';
import { SigningKey } from '../../keys/private-key';
import { importKeyObject, nativeSigner } from '../../keys/sources/native-key';
import type { PrivateKey } from '../../keys/types';
import { HASH_OIDS, OID, type KeyUsage } from '../oids';
import { decodeCertificate } from '../read/describe';
import { describeExtensions } from '../read/describe-extensions';
import { spkiOf, toCertificate, toPrivateKey, toPublicKey, type KeyInput } from '../read/inputs';

export interface SigningOptions {
  /** RSA, RSA-PSS, ECDSA, EdDSA or ML-DSA. */
  signingKey: KeyInput | PrivateKey;
  /** The default suits the key. EdDSA and ML-DSA take none. */
  hash?: 'sha256' | 'sha384' | 'sha512';
  /** For RSA. The default is `pkcs1`. */
  padding?: 'pkcs1' | 'pss';
}

export const SIGNING_OPTIONS = ['signingKey', 'hash', 'padding'] as const;

/** The last arc of each OID: RSA with the hash, and ECDSA with the hash. */
const HASHES = {
  sha256: { rsa: 11, ec: 2, length: 32 },
  sha384: { rsa: 12, ec: 3, length: 48 },
  sha512: { rsa: 13, ec: 4, length: 64 },
};
type Hash = keyof typeof HASHES;
const HASH_FOR_CURVE: Record<string, Hash> = { secp384r1: 'sha384', secp521r1: 'sha512' };

const PADDINGS: Record<string, ('pkcs1' | 'pss')[]> = { rsa: ['pkcs1', 'pss'], 'rsa-pss': ['pss'] };

function algorithmIdentifier(type: string, hash: Hash, pss: boolean): Buffer {
  const { rsa, ec, length } = HASHES[hash];
  if (isPure(type)) return der.sequence(der.oid(PURE_KINDS[type].oid));
  if (type === 'ec') return der.sequence(der.oid(`1.2.840.10045.4.3.${ec}`));
  if (!pss) return der.sequence(der.oid(`1.2.840.113549.1.1.${rsa}`), der.NULL);
  const hashId = der.sequence(der.oid(HASH_OIDS[hash]), der.NULL);
  const mask = der.sequence(der.oid(OID.maskFunction), hashId);
  const parameters = der.sequence(
    der.tagged(0, hashId),
    der.tagged(1, mask),
    der.tagged(2, der.integer(length)),
  );
  return der.sequence(der.oid(OID.rsaPss), parameters);
}

export function toSigningKey(input: unknown, name: string): KeyObject | PrivateKey {
  const isExternal =
    isObject(input) && typeof input.sign === 'function' && input.publicKey instanceof KeyObject;
  return isExternal ? (input as unknown as PrivateKey) : toPrivateKey(input, name);
}

export function publicHalfOf(key: KeyObject | PrivateKey): KeyObject {
  return key instanceof KeyObject ? toPublicKey(key, 'signingKey') : key.publicKey;
}

export class Signer {
  readonly publicKey: KeyObject;
  readonly algorithm: Buffer;
  /** Null for a key that signs the whole message. */
  readonly hash: Hash | null;
  readonly signBytes: (data: Buffer) => Buffer | Promise<Buffer>;

  constructor(options: SigningOptions) {
    const given = toSigningKey(options.signingKey, 'signingKey');
    this.publicKey = publicHalfOf(given);
    // Node 22 has ML-DSA in its OpenSSL, and not in crypto.
    const key =
      given instanceof KeyObject && !given.asymmetricKeyType
        ? new SigningKey(this.publicKey, nativeSigner(importKeyObject(given)))
        : given;
    const type = checkChoice(keyKind(this.publicKey), "signingKey's type", [
      'rsa',
      'rsa-pss',
      'ec',
      ...Object.keys(PURE_KINDS),
    ]);
    const { namedCurve = '', hashAlgorithm } = this.publicKey.asymmetricKeyDetails ?? {};
    const suited = hashAlgorithm ?? HASH_FOR_CURVE[namedCurve] ?? 'sha256';
    const chosen = checkChoice(options.hash ?? suited, 'hash', ['sha256', 'sha384', 'sha512']);
    const paddings = PADDINGS[type] ?? ['pkcs1'];
    const padding = checkChoice(options.padding ?? paddings[0], 'padding', paddings);
    const hash = (this.hash = isPure(type) ? null : chosen);
    const pss = padding === 'pss' && {
      padding: constants.RSA_PKCS1_PSS_PADDING,
      saltLength: HASHES[chosen].length,
    };
    this.algorithm = algorithmIdentifier(type, chosen, padding === 'pss');
    this.signBytes = (data) =>
      key instanceof KeyObject
        ? sign(hash, data, { key, ...pss })
        : key.sign(data, { hash, ...(isRsa(type) && { padding }) });
  }

  /** Wraps `content` as certificates, requests and CRLs are wrapped. */
  async sign(content: Buffer): Promise<Buffer> {
    return der.sequence(content, this.algorithm, der.bitString(await this.signBytes(content)));
  }
}

/** The first 160 bits of the SHA-256 of the key's SPKI, after RFC 7093. */
export function keyIdentifier(publicKey: KeyObject): Buffer {
  return createHash('sha256').update(spkiOf(publicKey)).digest().subarray(0, 20);
}

export interface Issuer {
  name: Buffer;
  keyId: Buffer;
  notAfter: Date;
  publicKey: KeyObject;
  ca: boolean;
  keyUsage: KeyUsage[] | undefined;
}

const issuers = new WeakMap<X509Certificate, Issuer>();

function describeIssuer(certificate: X509Certificate): Issuer {
  const { subject, notAfter, extensions, version } = decodeCertificate(certificate);
  const { ca, keyUsage, subjectKeyIdentifier } = describeExtensions(extensions);
  const { publicKey } = certificate;
  // Version 1 had no way to say so.
  return {
    name: subject.der,
    keyId: subjectKeyIdentifier ?? keyIdentifier(publicKey),
    notAfter,
    publicKey,
    ca: ca || version === 1,
    keyUsage,
  };
}

/** The issuer, once it is known that `signer` is its key and that it may sign this. */
export function issuerFor(
  input: unknown,
  signer: Signer,
  usage: 'keyCertSign' | 'cRLSign',
): Issuer {
  const certificate = toCertificate(input, 'issuer');
  const issuer = issuers.get(certificate) ?? describeIssuer(certificate);
  issuers.set(certificate, issuer);
  if (!isSameKey(issuer.publicKey, signer.publicKey))
    throw codedError('KEY_MISMATCH', 'signingKey does not belong to issuer');
  if ((usage === 'keyCertSign' && !issuer.ca) || issuer.keyUsage?.includes(usage) === false) {
    throw codedError('INVALID_ARG_VALUE', `issuer is not a CA with the key usage ${usage}`);
  }
  return issuer;
}
