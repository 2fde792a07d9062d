// Certificates, keys and CRLs may be given as PEM text, bytes, or objects.
import { createPublicKey, KeyObject, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { codedError, messageOf, type TlscraftError } from '../../base/errors';
import { isObject, wrongType } from '../../base/validate';
import type { CertificateRequest, RevocationList } from './objects';
import { readKeyMaterial, type KeyMaterial } from './read';

export type CertificateInput = X509Certificate | string | Uint8Array;
export type KeyInput = KeyObject | string | Uint8Array;
export type OneOrMany<T> = T | readonly T[];

function materialOf(
  input: unknown,
  name: string,
  expected: string,
  password?: string,
): KeyMaterial {
  const content = isObject(input) && types.isUint8Array(input.raw) ? input.raw : input;
  if (typeof content !== 'string' && !types.isUint8Array(content))
    throw wrongType(name, `${expected}, PEM text or bytes`, input);
  try {
    return readKeyMaterial(content, { password });
  } catch (error) {
    (error as TlscraftError).message = `${name}: ${messageOf(error)}`;
    throw error;
  }
}

function atLeastOne<T>(found: T[], name: string, expected: string): [T, ...T[]] {
  if (found.length === 0) throw codedError('INVALID_ARG_VALUE', `${name} must hold ${expected}`);
  return found as [T, ...T[]];
}

/** Every certificate of every item. An item without one is an error. */
export function toCertificateList(input: unknown, name: string): X509Certificate[] {
  return [input ?? []]
    .flat()
    .flatMap((each: unknown) =>
      each instanceof X509Certificate
        ? each
        : atLeastOne(
            materialOf(each, name, 'an X509Certificate').certificates,
            name,
            'a certificate',
          ),
    );
}

/** The leaf, if the input is a chain. */
export function toCertificate(input: unknown, name: string): X509Certificate {
  return atLeastOne(toCertificateList(input, name), name, 'a certificate')[0];
}

export function toRevocationLists(input: unknown, name: string): RevocationList[] {
  return [input ?? []]
    .flat()
    .flatMap((each: unknown) => atLeastOne(materialOf(each, name, 'a CRL').crls, name, 'a CRL'));
}

export function toRequest(input: unknown, name: string): CertificateRequest {
  return atLeastOne(
    materialOf(input, name, 'a request').requests,
    name,
    'a certificate request',
  )[0];
}

export function toPrivateKey(input: unknown, name: string, password?: string): KeyObject {
  const keys =
    input instanceof KeyObject
      ? [input]
      : materialOf(input, name, 'a KeyObject', password).privateKeys;
  return atLeastOne(
    keys.filter(({ type }) => type === 'private'),
    name,
    'a private key',
  )[0];
}

const publicHalves = new WeakMap<KeyObject, KeyObject>();

export function toPublicKey(input: unknown, name: string): KeyObject {
  if (!(input instanceof KeyObject)) {
    const { publicKeys, privateKeys, certificates } = materialOf(input, name, 'a KeyObject');
    const keys = [...publicKeys, ...privateKeys, ...certificates.map(({ publicKey }) => publicKey)];
    return toPublicKey(atLeastOne(keys, name, 'a public key')[0], name);
  }
  if (input.type === 'secret') throw wrongType(name, 'an asymmetric key', input);
  if (input.type === 'private' && !publicHalves.has(input))
    publicHalves.set(input, createPublicKey(input));
  return publicHalves.get(input) ?? input;
}

const encodings = new WeakMap<KeyObject, Buffer>();

/** Remembered, since OpenSSL takes longer to encode a key than to sign with it. */
export function spkiOf(publicKey: KeyObject): Buffer {
  const spki = encodings.get(publicKey) ?? publicKey.export({ format: 'der', type: 'spki' });
  encodings.set(publicKey, spki);
  return spki;
}

export function checkDate(value: unknown, name: string): Date {
  if (!types.isDate(value)) throw wrongType(name, 'a Date', value);
  if (value.getUTCFullYear() >= 1 && value.getUTCFullYear() <= 9999) return value;
  throw codedError('OUT_OF_RANGE', `${name} must be a valid date before the year 10000`);
}

export type SerialNumber = bigint | number | string | Uint8Array;

/** A string is hex, with or without colons. */
function parseSerialNumber(input: unknown): bigint | undefined {
  if (typeof input === 'bigint') return input;
  if (Number.isSafeInteger(input)) return BigInt(input as number);
  const text = types.isUint8Array(input)
    ? Buffer.from(input).toString('hex')
    : typeof input === 'string'
      ? input
      : '';
  const [, minus, hex] = /^(-?)(?:0x)?([\da-f]{1,128})$/i.exec(text.replaceAll(':', '')) ?? [];
  return hex === undefined ? undefined : BigInt(`0x${hex}`) * (minus ? -1n : 1n);
}

/** For a new certificate. RFC 5280, 4.1.2.2 allows 20 bytes, with the sign. */
export function toSerialNumber(input: unknown, name: string): bigint {
  const serial = parseSerialNumber(input) ?? 0n;
  if (serial > 0n && serial < 2n ** 159n) return serial;
  throw codedError(
    'INVALID_ARG_VALUE',
    `${name} must be positive and below 2^159, as hex, a bigint or bytes`,
  );
}

/** Of a certificate that exists, whose issuer may have broken those rules. */
export function toAnySerialNumber(input: unknown, name: string): bigint {
  const serial = parseSerialNumber(input);
  if (serial !== undefined && BigInt.asIntN(520, serial) === serial) return serial;
  throw codedError(
    'INVALID_ARG_VALUE',
    `${name} must be hex, a bigint or bytes, of up to 64 bytes`,
  );
}
