import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { codedError } from '../../base/errors';
import { checkChoice } from '../../base/validate';
import { KEY_TYPES, type KeyType } from '../../keys/key-types';
import { isPure } from '../../keys/kinds';

export const checkKeyType = (keyType: unknown): KeyType =>
  checkChoice(keyType ?? 'p256', 'keyType', KEY_TYPES);

export async function generateKey(keyType: unknown): Promise<KeyObject> {
  const type = checkKeyType(keyType);
  const generate = promisify(generateKeyPair);
  if (isPure(type)) {
    const pair = await generate(type as 'ed25519').catch((cause: unknown) => {
      throw codedError(
        'UNSUPPORTED',
        `This Node cannot make ${type} keys. Node 24.6 and later can`,
        { cause },
      );
    });
    return pair.privateKey;
  }
  const pair = type.startsWith('rsa')
    ? generate('rsa', { modulusLength: Number(type.slice(3)) })
    : generate('ec', { namedCurve: `P-${type.slice(1)}` });
  return (await pair).privateKey;
}
