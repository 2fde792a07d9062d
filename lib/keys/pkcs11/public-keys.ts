// The public half of a token's key, wherever the token keeps it.
import { createPublicKey, type KeyObject, type X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import * as der from '../../base/der';
import { Element } from '../../base/der-reader';
import { isPure, isRsa, isSameKey, keyKind, PURE_KINDS, type PureKind } from '../kinds';
import { publicKeyFromDer } from '../sources/native-key';
import type { Task } from './calls';
import { KeyFamily } from './constants';
import { findObjects, numberIn, readAttributes, type FoundObject, type Wanted } from './objects';
import type { OpenToken } from './tokens';

const EC_PUBLIC_KEY = '1.2.840.10045.2.1';
const ML_DSA_KINDS = ['ml-dsa-44', 'ml-dsa-65', 'ml-dsa-87'] as const;
/** By the size of the key. */
const EDWARDS_KINDS: Record<number, PureKind> = { 32: 'ed25519', 57: 'ed448' };

export const parameterSetOf = (kind: string): number =>
  ML_DSA_KINDS.findIndex((each) => each === kind) + 1;

function fromSpki(algorithm: Buffer[], key: Buffer): KeyObject {
  return publicKeyFromDer(der.sequence(der.sequence(...algorithm), der.bitString(key)));
}

/** The specification wraps a point in an octet string, and some tokens do not. */
function formsOf(point: Buffer): Buffer[] {
  const inner = attempt(() => Element.read(point));
  return inner?.end === point.length && inner.tag === 0x04 ? [inner.content, point] : [point];
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    // A token's attribute may be empty or of a kind that this Node lacks. The next source may do.
    return undefined;
  }
}

/** From the attributes of a key object, public or private. */
function* ownPublicKey(key: FoundObject): Task<KeyObject | undefined> {
  const readers: (() => KeyObject | undefined)[] = [];
  if (key.family === KeyFamily.rsa) {
    const [n, e] = (yield* readAttributes(key, 'modulus', 'publicExponent')).map((each) =>
      each?.toString('base64url'),
    );
    if (n && e) readers.push(() => createPublicKey({ format: 'jwk', key: { kty: 'RSA', n, e } }));
  } else if (key.family === KeyFamily.mlDsa) {
    const [set, value] =
      key.type === 'public' ? yield* readAttributes(key, 'parameterSet', 'value') : [];
    const kind = ML_DSA_KINDS[(numberIn(set) ?? 0) - 1];
    if (kind && value) readers.push(() => fromSpki([der.oid(PURE_KINDS[kind].oid)], value));
  } else {
    const [curve, point] = yield* readAttributes(key, 'ecParams', 'ecPoint');
    for (const form of curve && point?.length ? formsOf(point) : []) {
      const kind = EDWARDS_KINDS[form.length];
      if (key.family === KeyFamily.ec)
        readers.push(() => fromSpki([der.oid(EC_PUBLIC_KEY), curve as Buffer], form));
      else if (kind) readers.push(() => fromSpki([der.oid(PURE_KINDS[kind].oid)], form));
    }
  }
  const [spki] = yield* readAttributes(key, 'publicKeyInfo');
  if (spki?.length) readers.push(() => publicKeyFromDer(spki));
  return readers.reduce<KeyObject | undefined>((found, read) => found ?? attempt(read), undefined);
}

export function* certificateOf(object: FoundObject): Task<X509Certificate | undefined> {
  const [value] = yield* readAttributes(object, 'value');
  return value && attempt(() => certificateFromDer(value));
}

/** Of a key object or a certificate. */
export function* publicKeyOf(object: FoundObject): Task<KeyObject | undefined> {
  if (object.type !== 'cert') return yield* ownPublicKey(object);
  const certificate = yield* certificateOf(object);
  return attempt(() => certificate?.publicKey);
}

export interface PublicHalf {
  publicKey: KeyObject;
  object: FoundObject;
}

/** The different keys among the public objects that fit, or else among the certificates. */
export function* findPublicKeys(opened: readonly OpenToken[], wanted: Wanted): Task<PublicHalf[]> {
  const halves: PublicHalf[] = [];
  for (const type of ['public', 'cert'] as const) {
    for (const object of yield* findObjects(opened, { ...wanted, type })) {
      const publicKey = yield* publicKeyOf(object);
      if (publicKey && !halves.some((half) => isSameKey(half.publicKey, publicKey)))
        halves.push({ publicKey, object });
    }
    if (halves.length > 0) break;
  }
  return halves;
}

export function familyOf(kind: string): number {
  if (isRsa(kind)) return KeyFamily.rsa;
  if (kind.startsWith('ml-dsa')) return KeyFamily.mlDsa;
  return isPure(kind) ? KeyFamily.ecEdwards : KeyFamily.ec;
}

/** What the token says of a private key's public half: its own attributes, or the objects with its id or label. */
export function* publicHalvesOf(key: FoundObject, by: 'id' | 'label'): Task<KeyObject[]> {
  const own = yield* ownPublicKey(key);
  if (own) return [own];
  const halves = key[by].length > 0 ? yield* findPublicKeys([key], { [by]: key[by] }) : [];
  return halves
    .map(({ publicKey }) => publicKey)
    .filter((each) => familyOf(keyKind(each)) === key.family);
}
