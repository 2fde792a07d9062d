// The common extensions' payloads, in words.
import { tlsNames, type HelloExtension } from '../../index';
import { Extension } from '../../wire/constants';
import { Reader } from '../../wire/reader';

type Decoder = (reader: Reader, message: string) => (string | number)[];

const FIELD = 'the payload';

export const named = (kind: keyof typeof tlsNames, id: number): string =>
  tlsNames[kind](id) ?? `${id}`;

const listOf =
  (kind: keyof typeof tlsNames, lengthSize: 1 | 2 = 2): Decoder =>
  (reader) =>
    reader.numbers(lengthSize, 2, FIELD).map((id) => named(kind, id));

const choicesOf =
  (itemSize: 1 | 2, names: string[]): Decoder =>
  (reader) =>
    reader.numbers(1, itemSize, FIELD).map((id) => names[id] ?? id);

const protocols: Decoder = (reader) => reader.names(FIELD);

const DECODERS: Record<number, Decoder | undefined> = {
  [Extension.serverName](reader) {
    reader.skip(3, FIELD);
    return [reader.text(2, FIELD)];
  },
  [Extension.maxFragmentLength]: (reader) => [256 * 2 ** reader.uint(1, FIELD)],
  [Extension.supportedGroups]: listOf('group'),
  [Extension.pointFormats]: choicesOf(1, ['uncompressed', 'compressed_prime', 'compressed_char2']),
  [Extension.signatureAlgorithms]: listOf('signatureScheme'),
  [Extension.delegatedCredentials]: listOf('signatureScheme'),
  [Extension.alpn]: protocols,
  [Extension.applicationSettings]: protocols,
  [Extension.oldApplicationSettings]: protocols,
  [Extension.compressCertificate]: choicesOf(2, ['none', 'zlib', 'brotli', 'zstd']),
  [Extension.recordSizeLimit]: (reader) => [reader.uint(2, FIELD)],
  [Extension.pskModes]: choicesOf(1, ['psk_ke', 'psk_dhe_ke']),
  [Extension.supportedVersions]: (reader, message) =>
    message === 'ClientHello'
      ? listOf('version', 1)(reader, message)
      : [named('version', reader.uint(2, FIELD))],
  [Extension.keyShare](reader, message) {
    if (message === 'ClientHello')
      return [...reader.entries(FIELD)].map(({ type }) => named('group', type));
    const group = reader.uint(2, FIELD);
    if (message === 'ServerHello') reader.skipVector(2, FIELD);
    return [named('group', group)];
  },
};

/** Undefined for another type, and for a payload that is not as it should be. */
export function decodeExtension(
  { type, data }: HelloExtension,
  message: string,
): string[] | undefined {
  const reader = new Reader(data);
  try {
    const values = DECODERS[type]?.(reader, message);
    return reader.done ? values?.map(String) : undefined;
  } catch {
    return undefined;
  }
}
