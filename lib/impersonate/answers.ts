// Reads what a server chose, to name the choice when it was only advertised.
import { tlsNames } from '../hello/names';
import { Extension, Reader } from '../hello/wire';
import type { OwnHello } from './own-hello';
import type { UnsupportedFeature } from './plan';

export interface Choice extends Pick<UnsupportedFeature, 'kind' | 'id'> {
  data?: Buffer;
}

const SERVER_HELLO = 2;
const ENCRYPTED_EXTENSIONS = 8;
const CERTIFICATE = 11;
const SERVER_KEY_EXCHANGE = 12;
const CERTIFICATE_VERIFY = 15;
const NAMED_CURVE = 3;

function readExtensions(reader: Reader, choices: Choice[]): void {
  if (reader.done) return;
  reader.enter(2, 'extensions');
  while (!reader.done) {
    const id = reader.uint(2, 'an extension');
    const data = reader.vector(2, 'an extension');
    choices.push({ kind: 'extension', id, data });
    if (data.length < 2) continue;
    if (id === Extension.supportedVersions)
      choices[0] = { kind: 'version', id: data.readUInt16BE() };
    if (id === Extension.keyShare) {
      // A HelloRetryRequest has only the group, and a ServerHello has a share too.
      choices.push({ kind: 'group', id: data.readUInt16BE() });
      if (data.length > 2) choices.push({ kind: 'keyShare', id: data.readUInt16BE() });
    }
  }
}

function readChoices(reader: Reader, type: number, isTls13: boolean, choices: Choice[]): void {
  const choose = (kind: Choice['kind'], size: 1 | 2): void =>
    void choices.push({ kind, id: reader.uint(size, kind) });
  if (type === SERVER_HELLO) {
    choose('version', 2);
    reader.skip(32, 'the random');
    reader.skipVector(1, 'the session id');
    choose('cipherSuite', 2);
    choose('compressionMethod', 1);
    readExtensions(reader, choices);
  } else if (type === ENCRYPTED_EXTENSIONS) {
    readExtensions(reader, choices);
  } else if (type === CERTIFICATE && isTls13) {
    reader.skipVector(1, 'the context');
    reader.enter(3, 'the chain');
    reader.skipVector(3, 'the leaf');
    readExtensions(reader, choices);
  } else if (type === SERVER_KEY_EXCHANGE) {
    if (reader.bytes[reader.offset] === NAMED_CURVE) {
      reader.skip(1, 'the curve type');
      choose('group', 2);
      reader.skipVector(1, 'the point');
    } else {
      for (const field of ['p', 'g', 'Y']) reader.skipVector(2, field);
    }
    choose('signatureScheme', 2);
  } else if (type === CERTIFICATE_VERIFY) {
    choose('signatureScheme', 2);
  }
}

/** The choices in a server's message, as far as it can be read. OpenSSL judges its form. */
export function choicesIn(message: Buffer, isTls13: boolean): Choice[] {
  const choices: Choice[] = [];
  try {
    readChoices(new Reader(message, 4), message.readUInt8(), isTls13, choices);
  } catch {
    // What came before the fault still counts.
  }
  return choices;
}

const NAMES = {
  cipherSuite: ['cipher suite', tlsNames.cipherSuite],
  compressionMethod: ['compression method', (): undefined => undefined],
  extension: ['extension', tlsNames.extension],
  group: ['group', tlsNames.group],
  keyShare: ['key share', tlsNames.group],
  signatureScheme: ['signature scheme', tlsNames.signatureScheme],
  version: ['version', tlsNames.version],
} as const;

export function describeChoice({ kind, id }: Choice): string {
  const [label, nameOf] = NAMES[kind];
  const name = nameOf(id);
  return name ? `${label} ${name} (${id})` : `${label} ${id}`;
}

/** The protocol of an ALPN answer, if OpenSSL's own hello did not offer it. */
export function unofferedProtocol({ kind, id, data }: Choice, own: OwnHello): string | undefined {
  const protocol =
    kind === 'extension' && id === Extension.alpn ? data?.toString('latin1', 3) : undefined;
  return protocol !== undefined && !own.protocols.includes(protocol) ? protocol : undefined;
}
