import { createPrivateKey, generateKeyPair, randomBytes, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkChoice } from '../../base/validate';
import { KEY_TYPES, type KeyType } from '../../keys/key-types';
import { isPure, PURE_KINDS, type PureKind } from '../../keys/kinds';

export const checkKeyType = (keyType: unknown): KeyType =>
  checkChoice(keyType ?? 'p256', 'keyType', KEY_TYPES);

/** An ML-DSA key is a random seed (RFC 9881). Node 22 can read one, and not make one. */
function fromSeed(type: PureKind): KeyObject {
  const algorithm = der.sequence(der.oid(PURE_KINDS[type].oid));
  const key = der.sequence(
    der.integer(0),
    algorithm,
    der.octetString(der.element(0x80, randomBytes(32))),
  );
  try {
    return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  } catch (cause) {
    throw codedError('UNSUPPORTED', `${type} needs a Node with OpenSSL 3.5`, { cause });
  }
}

export async function generateKey(keyType: unknown): Promise<KeyObject> {
  const type = checkKeyType(keyType);
  const generate = promisify(generateKeyPair);
  if (isPure(type))
    return type.startsWith('ed') ? (await generate(type as 'ed25519')).privateKey : fromSeed(type);
  const pair = type.startsWith('rsa')
    ? generate('rsa', { modulusLength: Number(type.slice(3)) })
    : generate('ec', { namedCurve: `P-${type.slice(1)}` });
  return (await pair).privateKey;
}
