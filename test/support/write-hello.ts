// Writes ClientHellos without the package's own writer, so that the tests have an oracle.
import type { ClientHello } from 'tlscraft';

const CLIENT_HELLO = 1;
const HANDSHAKE_RECORD = 22;

export type HelloFields = Pick<
  ClientHello,
  'legacyVersion' | 'random' | 'sessionId' | 'cipherSuites' | 'compressionMethods' | 'extensions'
>;

const totalLength = (parts: readonly Uint8Array[]): number =>
  parts.reduce((sum, part) => sum + part.length, 0);

/** The parts, after their total length. */
export function encodeVector(lengthSize: 1 | 2, ...parts: Uint8Array[]): Buffer {
  const out = Buffer.allocUnsafe(lengthSize + totalLength(parts));
  let at = out.writeUIntBE(out.length - lengthSize, 0, lengthSize);
  for (const part of parts) {
    out.set(part, at);
    at += part.length;
  }
  return out;
}

export function encodeNumbers(
  lengthSize: 1 | 2,
  itemSize: 1 | 2,
  values: readonly number[],
): Buffer {
  const out = Buffer.allocUnsafe(lengthSize + itemSize * values.length);
  let at = out.writeUIntBE(out.length - lengthSize, 0, lengthSize);
  for (const value of values) at = out.writeUIntBE(value, at, itemSize);
  return out;
}

export function encodeProtocols(protocols: readonly string[]): Buffer {
  return encodeVector(2, ...protocols.map((name) => encodeVector(1, Buffer.from(name, 'latin1'))));
}

/** The size of the message that `writeClientHello` would make. */
function helloSize({
  sessionId,
  cipherSuites,
  compressionMethods,
  extensions,
}: HelloFields): number {
  let size = 42 + sessionId.length + 2 * cipherSuites.length + compressionMethods.length;
  for (const { data } of extensions) size += 4 + data.length;
  return extensions.length > 0 ? size + 2 : size;
}

/** The handshake message. Throws a RangeError if a field outgrows its length. */
export function writeClientHello(fields: HelloFields): Buffer {
  const { random, sessionId, cipherSuites, compressionMethods, extensions } = fields;
  const out = Buffer.allocUnsafe(helloSize(fields));
  let at = out.writeUInt32BE((CLIENT_HELLO << 24) | (out.length - 4));
  const put = (bytes: ArrayLike<number>): void => {
    out.set(bytes, at);
    at += bytes.length;
  };
  at = out.writeUInt16BE(fields.legacyVersion, at);
  put(random);
  at = out.writeUInt8(sessionId.length, at);
  put(sessionId);
  at = out.writeUInt16BE(2 * cipherSuites.length, at);
  for (const suite of cipherSuites) at = out.writeUInt16BE(suite, at);
  at = out.writeUInt8(compressionMethods.length, at);
  put(compressionMethods);
  if (extensions.length > 0) at = out.writeUInt16BE(out.length - at - 2, at);
  for (const { type, data } of extensions) {
    at = out.writeUInt16BE(data.length, out.writeUInt16BE(type, at));
    put(data);
  }
  return out;
}

export function toRecords(message: Buffer, recordSize = 16384): Buffer {
  const records: Uint8Array[] = [];
  for (let at = 0; at < message.length; at += recordSize) {
    records.push(
      Uint8Array.of(HANDSHAKE_RECORD, 3, 1),
      encodeVector(2, message.subarray(at, at + recordSize)),
    );
  }
  return Buffer.concat(records);
}
