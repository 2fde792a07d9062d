// Reads what a server chose, to name the choice when it was only advertised.
import type { ClientHello } from '../../wire/client-hello';
import { Extension, Handshake } from '../../wire/constants';
import { extensionsIn } from '../../wire/extensions';
import { tlsNames } from '../../wire/names';
import { Reader } from '../../wire/reader';
import type { UnsupportedFeature } from '../plan/draft';

export interface Choice extends Pick<UnsupportedFeature, 'kind' | 'id'> {
  data?: Buffer;
}

const NAMED_CURVE = 3;

/** The choices in a message's fixed fields. */
function readFields(reader: Reader, type: number | undefined, choices: Choice[]): void {
  const choose = (kind: Choice['kind'], size: 1 | 2): void =>
    void choices.push({ kind, id: reader.uint(size, kind) });
  if (type === Handshake.serverHello) {
    choose('version', 2);
    reader.skip(32, 'the random');
    reader.skipVector(1, 'the session id');
    choose('cipherSuite', 2);
    choose('compressionMethod', 1);
  } else if (type === Handshake.serverKeyExchange) {
    if (reader.bytes[reader.offset] === NAMED_CURVE) {
      reader.skip(1, 'the curve type');
      choose('group', 2);
      reader.skipVector(1, 'the point');
    } else {
      for (const field of ['p', 'g', 'Y']) reader.skipVector(2, field);
    }
    choose('signatureScheme', 2);
  } else if (type === Handshake.certificateVerify) {
    choose('signatureScheme', 2);
  }
}

const ANSWERING: readonly (number | undefined)[] = [
  Handshake.serverHello,
  Handshake.encryptedExtensions,
  Handshake.certificate,
];

/** The choices in a server's message, as far as it can be read. OpenSSL judges its form. */
export function choicesIn(message: Buffer, isTls13: boolean): Choice[] {
  const choices: Choice[] = [];
  try {
    readFields(new Reader(message, 4), message[0], choices);
  } catch {
    // What came before the fault still counts.
  }
  for (const { type: id, data } of ANSWERING.includes(message[0])
    ? extensionsIn(message, isTls13)
    : []) {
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
export function unofferedProtocol(
  { kind, id, data }: Choice,
  own: ClientHello,
): string | undefined {
  const protocol =
    kind === 'extension' && id === Extension.alpn ? data?.toString('latin1', 3) : undefined;
  return protocol !== undefined && !own.alpnProtocols.includes(protocol) ? protocol : undefined;
}
