// The two hellos of ECH (RFC 9849, 5 and 6.1): the inner one that counts, and the outer that carries it.
import { randomBytes } from 'node:crypto';
import {
  ParsedHello,
  writeClientHello,
  type ClientHello,
  type HelloExtension,
  type HelloFields,
} from '../../wire/client-hello';
import { EMPTY, Extension, isGrease, TLS_1_3 } from '../../wire/constants';
import { Reader } from '../../wire/reader';
import { Writer } from '../../wire/writer';
import { isCustom } from '../hello/hello';
import type { EchConfig } from './config';

const OUTER_EXTENSIONS = 0xfd00;
const INNER_MARK = Buffer.of(1);
const MESSAGE_HEADER = 4;
/** They mean nothing to TLS 1.3, or are made anew for the inner hello. */
const OUTER_ONLY: readonly number[] = [
  Extension.pointFormats,
  Extension.padding,
  Extension.encryptThenMac,
  Extension.extendedMasterSecret,
  Extension.sessionTicket,
  Extension.renegotiationInfo,
  Extension.encryptedClientHello,
];
/** The padding would give away the length of the real name. */
const INNER_ONLY: readonly number[] = [
  Extension.serverName,
  Extension.padding,
  Extension.preSharedKey,
  Extension.earlyData,
];

export const newInnerRandom = (): Buffer => randomBytes(32);

/** A hello as it is encrypted or authenticated: without its header. */
export const bodyOf = (fields: HelloFields): Buffer =>
  writeClientHello(fields).subarray(MESSAGE_HEADER);

export function fieldsOf({
  legacyVersion,
  random,
  sessionId,
  cipherSuites,
  compressionMethods,
  extensions,
}: HelloFields): HelloFields {
  return { legacyVersion, random, sessionId, cipherSuites, compressionMethods, extensions };
}

/** OpenSSL's hello as it would be for the public name, with nothing that is meant for the real one. */
export function publicHello(own: ClientHello, publicName: string, ech: Buffer): ClientHello {
  const name = new Writer();
  name.nested(2, () => name.uint(1, 0).text(2, publicName));
  // An empty request for timestamps says nothing, and templates have it.
  const isPublic = (each: HelloExtension): boolean =>
    each.type === Extension.signedCertificateTimestamp
      ? each.data.length === 0
      : !INNER_ONLY.includes(each.type) && !isCustom(each);
  const extensions = [
    { type: Extension.serverName, data: name.finish() },
    ...own.extensions.filter(isPublic),
    { type: Extension.encryptedClientHello, data: ech },
  ];
  return new ParsedHello(writeClientHello({ ...fieldsOf(own), extensions }));
}

function onlyTls13({ type, data }: HelloExtension): HelloExtension {
  if (type !== Extension.supportedVersions) return { type, data };
  const versions = new Reader(data)
    .numbers(1, 2, 'supported_versions')
    .filter((id) => id >= TLS_1_3);
  return { type, data: new Writer(8).numbers(1, 2, versions).finish() };
}

/** The extensions that are the same in both hellos go last, but for pre_shared_key, and in the outer's order. */
export function innerHello(
  real: HelloFields,
  outer: HelloFields,
  random: Buffer,
): { fields: HelloFields; shared: number[] } {
  const extensions = real.extensions
    .filter(({ type }) => !OUTER_ONLY.includes(type))
    .map(onlyTls13);
  const shared = outer.extensions.filter(
    ({ type, data }) =>
      type !== Extension.serverName &&
      extensions.some((each) => each.type === type && each.data.equals(data)),
  );
  const types = shared.map(({ type }) => type);
  const isKey = ({ type }: HelloExtension): boolean => type === Extension.preSharedKey;
  const fields = {
    ...fieldsOf(real),
    random,
    cipherSuites: real.cipherSuites.filter((id) => id >> 8 === 0x13 || isGrease(id)),
    extensions: [
      ...extensions.filter((each) => !types.includes(each.type) && !isKey(each)),
      { type: Extension.encryptedClientHello, data: INNER_MARK },
      ...shared,
      ...extensions.filter(isKey),
    ],
  };
  return { fields, shared: types };
}

/** The EncodedClientHelloInner: shared extensions by reference, and padded to hide the name's length. */
export function encodeInner(
  inner: ClientHello,
  shared: readonly number[],
  maxNameLength: number,
): Buffer {
  const references = { type: OUTER_EXTENSIONS, data: new Writer().numbers(1, 2, shared).finish() };
  const extensions = inner.extensions.flatMap((each) =>
    each.type === shared[0] ? [references] : shared.includes(each.type) ? [] : [each],
  );
  const body = bodyOf({ ...fieldsOf(inner), sessionId: EMPTY, extensions });
  const { serverName } = inner;
  const size =
    body.length +
    (serverName === undefined ? maxNameLength + 9 : Math.max(0, maxNameLength - serverName.length));
  return Buffer.concat([body], 32 * Math.ceil(size / 32));
}

export function outerExtension(
  { kdf, aead, id }: EchConfig,
  encapsulatedKey: Buffer,
  payload: Buffer,
): Buffer {
  const writer = new Writer(10 + encapsulatedKey.length + payload.length)
    .uint(1, 0)
    .uint(2, kdf)
    .uint(2, aead)
    .uint(1, id);
  return writer.vector(2, encapsulatedKey).vector(2, payload).finish();
}
