// Where the extensions are in each message after the ClientHello.
import type { HelloExtension } from './client-hello';
import { Handshake } from './constants';
import { Reader } from './reader';

type Preamble = (reader: Reader) => unknown;

const skipServerHello: Preamble = (reader) => {
  reader.skip(34, 'the version and the random');
  reader.skipVector(1, 'the session id');
  reader.skip(3, 'the suite and the compression method');
};

/** These step over what comes first, by handshake type. Of a Certificate, the leaf's are read. */
const TLS_1_3_PREAMBLES: Record<number, Preamble | undefined> = {
  [Handshake.encryptedExtensions]: () => {},
  [Handshake.certificateRequest]: (reader) => reader.skipVector(1, 'the context'),
  [Handshake.certificate]: (reader) => {
    reader.skipVector(1, 'the context');
    reader.enter(3, 'the chain');
    reader.skipVector(3, 'the leaf');
  },
  [Handshake.newSessionTicket]: (reader) => {
    reader.skip(8, 'the lifetime and the age');
    reader.skipVector(1, 'the nonce');
    reader.skipVector(2, 'the ticket');
  },
};

/** A message's extensions, as far as they can be read. OpenSSL judges its form. */
export function extensionsIn(message: Uint8Array, isTls13: boolean): HelloExtension[] {
  const type = message[0] ?? -1;
  const preamble =
    type === Handshake.serverHello ? skipServerHello : isTls13 && TLS_1_3_PREAMBLES[type];
  const extensions: HelloExtension[] = [];
  if (!preamble) return extensions;
  try {
    const reader = new Reader(message, 4);
    preamble(reader);
    if (!reader.done) for (const each of reader.entries('the extensions')) extensions.push(each);
  } catch {
    // What came before the fault still counts.
  }
  return extensions;
}
