// Reads an ECHConfigList (RFC 9849, 4), as a DNS HTTPS record or a server's retry gives it.
import { codedError, messageOf } from '../../base/errors';
import { Extension } from '../../wire/constants';
import { Reader } from '../../wire/reader';

export interface EchConfig {
  /** The whole ECHConfig, which the encryption is bound to. */
  raw: Buffer;
  id: number;
  kem: number;
  publicKey: Buffer;
  kdf: number;
  aead: number;
  maxNameLength: number;
  publicName: string;
}

/** P-256, P-384, P-521, X25519 and X448, with the sizes of their keys. */
const KEY_SIZES: Record<number, number | undefined> = {
  0x10: 65,
  0x11: 97,
  0x12: 133,
  0x20: 32,
  0x21: 56,
};
/** HKDF with SHA-256, -384 or -512. AES-128-GCM, AES-256-GCM or ChaCha20-Poly1305. */
const isKnown = (id: number): boolean => id >= 1 && id <= 3;
const MANDATORY = 0x8000;

/** A name whose last label looks like a number could be taken for an IPv4 address. */
function isHostName(name: string): boolean {
  const labels = name.split('.');
  return (
    labels.every((label) => /^(?!-)[a-z\d-]{1,63}(?<!-)$/i.test(label)) &&
    !/^(\d+|0x[\da-f]*)$/i.test(labels.at(-1) ?? '')
  );
}

/** Gives the reason if the config cannot be used. */
function readContents(reader: Reader, raw: Buffer): EchConfig | string {
  const id = reader.uint(1, 'the config id');
  const kem = reader.uint(2, 'the KEM');
  const publicKey = reader.vector(2, 'the public key');
  const suites: { kdf: number; aead: number }[] = [];
  const end = reader.enter(2, 'the cipher suites');
  while (!reader.done)
    suites.push({ kdf: reader.uint(2, 'a KDF'), aead: reader.uint(2, 'an AEAD') });
  reader.leave(end, 'the cipher suites');
  const maxNameLength = reader.uint(1, 'the name length');
  const publicName = reader.text(1, 'the public name');
  const extensions = [...reader.entries('the extensions')];

  const suite = suites.find(({ kdf, aead }) => isKnown(kdf) && isKnown(aead));
  if (KEY_SIZES[kem] === undefined) return `its KEM, ${kem}, is unknown`;
  if (KEY_SIZES[kem] !== publicKey.length) return 'its key has the wrong size';
  if (!suite) return 'none of its cipher suites is known';
  if (!isHostName(publicName)) return 'its public name is not a host name';
  if (extensions.some(({ type }) => type & MANDATORY)) return 'it has a mandatory extension';
  return { raw, id, kem, publicKey, ...suite, maxNameLength, publicName };
}

/** Each config, or the reason why it cannot be used. */
export function readConfigList(list: Buffer): (EchConfig | string)[] {
  const configs: (EchConfig | string)[] = [];
  try {
    const reader = new Reader(list);
    const listEnd = reader.enter(2, 'the list');
    while (!reader.done) {
      const start = reader.offset;
      const version = reader.uint(2, 'a version');
      const end = reader.enter(2, 'a config');
      if (version === Extension.encryptedClientHello) {
        configs.push(readContents(reader, list.subarray(start, reader.end)));
      } else {
        configs.push(`its version, 0x${version.toString(16)}, is unknown`);
        reader.offset = reader.end;
      }
      reader.leave(end, 'a config');
    }
    reader.end = listEnd;
    reader.leave(listEnd, 'the input');
  } catch (cause) {
    throw codedError('INVALID_ECH_CONFIG', `The ECH config list is malformed: ${messageOf(cause)}`);
  }
  return configs;
}

/** The first config that can be used. */
export function chooseConfig(list: Buffer): EchConfig {
  const configs = readConfigList(list);
  const usable = configs.find((each) => typeof each !== 'string');
  if (usable) return usable;
  const [reason] = configs as string[];
  throw codedError(
    'INVALID_ECH_CONFIG',
    `The ECH config list has no usable config${reason ? `. The first is not, since ${reason}` : ''}`,
  );
}
