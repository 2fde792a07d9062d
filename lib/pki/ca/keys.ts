import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { checkChoice } from '../../base/validate';
import type { KeyType } from './types';

export const KEY_TYPES: KeyType[] = ['p256', 'p384', 'rsa2048', 'rsa3072', 'rsa4096', 'ed25519'];

export const checkKeyType = (keyType: unknown): KeyType =>
  checkChoice(keyType ?? 'p256', 'keyType', KEY_TYPES);

export async function generateKey(keyType: unknown): Promise<KeyObject> {
  const type = checkKeyType(keyType);
  const generate = promisify(generateKeyPair);
  if (type === 'ed25519') return (await generate('ed25519')).privateKey;
  const pair = type.startsWith('rsa')
    ? generate('rsa', { modulusLength: Number(type.slice(3)) })
    : generate('ec', { namedCurve: `P-${type.slice(1)}` });
  return (await pair).privateKey;
}
