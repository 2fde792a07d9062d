// DSA keys from their numbers. Node reads only PKCS#8 and SPKI as DER.
import { createPrivateKey, type KeyObject } from 'node:crypto';
import * as der from '../../base/der';
import { Element } from '../../base/der-reader';
import { publicKeyFromDer } from '../../keys/sources/native-key';
import { damaged } from './pem';

const algorithmOf = (parameters: bigint[]): Buffer =>
  der.sequence(der.oid('1.2.840.10040.4.1'), der.sequenceOf(parameters.map(der.integer)));

export function dsaPrivateKey(parameters: bigint[], secret: bigint): KeyObject {
  const key = der.sequence(
    der.integer(0),
    algorithmOf(parameters),
    der.octetString(der.integer(secret)),
  );
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

export function dsaPublicKey(parameters: bigint[], value: bigint): KeyObject {
  return publicKeyFromDer(der.sequence(algorithmOf(parameters), der.bitString(der.integer(value))));
}

/** OpenSSL's traditional form: a version, p, q, g, and the public and the private value. */
export function readTraditionalDsa(bytes: Buffer): KeyObject {
  const fields = Element.read(bytes).list(6);
  if (fields.length !== 6 || fields.some(({ tag }) => tag !== 0x02)) throw damaged('The DSA key');
  const numbers = fields.map((field) => field.integer());
  return dsaPrivateKey(numbers.slice(1, 4), numbers[5] as bigint);
}
