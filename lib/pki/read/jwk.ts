// JSON Web Keys and their sets (RFC 7517).
import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { isObject } from '../../base/validate';
import { damaged, fromBase64 } from './pem';

export interface WebKey {
  key: KeyObject;
  id: string | undefined;
  certificates: Buffer[];
}

/** Undefined for other JSON. */
export function webKeysIn(json: unknown): unknown[] | undefined {
  const keys: unknown = isObject(json) ? (json.keys ?? [json]) : json;
  return Array.isArray(keys) && keys.some((each) => isObject(each) && 'kty' in each)
    ? keys
    : undefined;
}

/** Undefined for a symmetric key. */
export function readWebKey(jwk: unknown, place: string): WebKey | undefined {
  if (!isObject(jwk)) throw damaged(place);
  if (jwk.kty === 'oct') return undefined;
  let key: KeyObject;
  try {
    key = ('d' in jwk || 'priv' in jwk ? createPrivateKey : createPublicKey)({
      key: jwk as JsonWebKey,
      format: 'jwk',
    });
  } catch {
    // Node's message may quote a field.
    throw damaged(place, 'is damaged, or of a type that this Node lacks');
  }
  const certificates = [jwk.x5c ?? []].flat().map((each: unknown) => {
    const der = typeof each === 'string' ? fromBase64(each) : undefined;
    if (!der) throw damaged(place, 'has an x5c that is not base64');
    return der;
  });
  return { key, id: typeof jwk.kid === 'string' ? jwk.kid : undefined, certificates };
}
