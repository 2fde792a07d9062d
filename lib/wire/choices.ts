// Reads what a server chose from its messages.
import { Extension, Handshake } from './constants';
import { extensionsIn } from './extensions';
import { Reader } from './reader';

export type ChoiceKind =
  | 'cipherSuite'
  | 'compressionMethod'
  | 'extension'
  | 'group'
  | 'keyShare'
  | 'signatureScheme'
  | 'version';

export interface Choice {
  kind: ChoiceKind;
  id: number;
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
