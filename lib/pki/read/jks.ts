import { createPrivateKey, type KeyObject } from 'node:crypto';
import { codedError, messageOf } from '../../base/errors';
import { loadDependency } from '../../runtime/load';
import { passwordError } from './containers';
import { damaged } from './pem';

interface JksEntry {
  alias: string;
  cert?: { value: Uint8Array };
  chain?: { value: Uint8Array }[];
  protectedPrivateKey?: Uint8Array;
}

interface JksLibrary {
  parseJks(store: Buffer, password?: string): JksEntry[];
  decrypt(protectedKey: Uint8Array, password?: string): string;
}

const PLACE = 'The Java key store';
/** The library takes quadratic time over a key's size. RSA-16384 needs under 10 KB. */
const MAX_KEY_BYTES = 32_768;

export const isJks = (bytes: Buffer): boolean => bytes.toString('hex', 0, 4) === 'feedfeed';

function decryptKey(
  jks: JksLibrary,
  encrypted: Uint8Array,
  password: string | undefined,
): KeyObject | undefined {
  if (encrypted.length > MAX_KEY_BYTES) throw damaged(PLACE);
  try {
    return createPrivateKey(jks.decrypt(encrypted, password));
  } catch (error) {
    if (messageOf(error) === 'Cannot recover key') return undefined;
    if (!messageOf(error).includes('with algorithm')) throw damaged(PLACE);
    const advice = 'Convert it with: keytool -importkeystore -deststoretype pkcs12';
    throw codedError('UNSUPPORTED', `${PLACE} has a key that is not RSA, EC or DSA. ${advice}`);
  }
}

function succeeds<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function readJks(
  bytes: Buffer,
  password: string | undefined,
  keyPassword = password,
): {
  certificates: { der: Buffer; alias?: string }[];
  privateKeys: { key: KeyObject; alias: string }[];
} {
  // Loaded late, since it is large and few files need it.
  const jks = loadDependency('jks-js') as JksLibrary;
  const entries = succeeds(() => jks.parseJks(bytes));
  if (!entries) throw damaged(PLACE);
  const keys = entries.flatMap(({ protectedPrivateKey, alias }) =>
    protectedPrivateKey ? [{ key: decryptKey(jks, protectedPrivateKey, keyPassword), alias }] : [],
  );
  const privateKeys = keys.flatMap(({ key, alias }) => (key ? { key, alias } : []));
  if (!succeeds(() => jks.parseJks(bytes, password))) {
    throw privateKeys.length > 0 && keyPassword === password
      ? damaged(PLACE)
      : passwordError(PLACE, password);
  }
  if (privateKeys.length < keys.length)
    throw passwordError('A key in the Java key store', keyPassword);
  const certificates = entries.flatMap(({ cert, chain = [], alias }) =>
    (cert ? [cert] : chain).map(({ value }, index) => ({
      der: Buffer.from(value),
      alias: index === 0 ? alias : undefined,
    })),
  );
  return { certificates, privateKeys };
}
