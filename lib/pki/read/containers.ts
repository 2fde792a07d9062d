// PKCS#7, PKCS#12 and encrypted keys: which passwords to try, and what a failure means.
import { codedError, type TlscraftError } from '../../base/errors';
import { native, type ContainerOutcome } from '../native';
import { damaged } from './pem';

export function passwordError(place: string, password: string | undefined): TlscraftError {
  return password === undefined
    ? codedError('PASSWORD_REQUIRED', `${place} is encrypted, and no password was given`)
    : codedError('WRONG_PASSWORD', `${place} does not open with this password`);
}

function formsOf(password: string | undefined): (string | null)[] {
  // PKCS#12 writers differ on whether an empty password has a terminator.
  if (!password) return ['', null];
  // OpenSSL 1.0 took each byte for a character, and macOS decomposes accents.
  const bytewise = Buffer.from(password).toString('latin1');
  return [...new Set([password, bytewise, password.normalize('NFC'), password.normalize('NFD')])];
}

/** Undefined if `der` is not a container. */
export function openContainer(
  der: Buffer,
  place: string,
  password: string | undefined,
  iterationLimit: number,
): ContainerOutcome | undefined {
  const outcome = native().openContainer(der, formsOf(password), iterationLimit);
  if (!outcome) return undefined;
  const { mac, opened, locked } = outcome;
  if (outcome.unsupported)
    throw codedError(
      'UNSUPPORTED',
      `${place} uses an algorithm or a content type that this Node lacks`,
    );
  if (outcome.damaged || (mac === 'wrong' && opened > 0)) throw damaged(place);
  if (mac === 'right' && locked > 0) {
    throw codedError(
      'WRONG_PASSWORD',
      `${place} has a part that is encrypted with another password`,
    );
  }
  if (mac === 'wrong' || locked > 0) throw passwordError(place, password);
  return outcome;
}
