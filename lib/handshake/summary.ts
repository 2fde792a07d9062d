import type { X509Certificate } from 'node:crypto';
import { codedError } from '../base/errors';
import type { EchStatus } from '../connection/facts';
import { trackedConnectionOf, type SocketOrRequest } from '../connection/lookup';
import { binding } from '../runtime/binding';
import { choicesIn, type Choice } from '../wire/choices';
import type { HelloExtension } from '../wire/client-hello';
import { TLS_1_2, TLS_1_3 } from '../wire/constants';
import { extensionsIn } from '../wire/extensions';
import { ja3Hash, ja3sString } from '../wire/fingerprints';

export interface ServerHello {
  /** The handshake message, with its 4-byte header. */
  raw: Buffer;
  extensions: HelloExtension[];
  /** The MD5 of `ja3sString`. */
  ja3s: string;
  ja3sString: string;
}

/** The numbers are TLS code points, which `tlsNames` names. */
export interface HandshakeSummary {
  version: number;
  cipherSuite: number;
  /** Undefined where there was no key exchange in a named group. */
  group: number | undefined;
  /** That of the server's signature. Undefined if it made none, as on resumption. */
  signatureScheme: number | undefined;
  resumed: boolean;
  helloRetry: boolean;
  /** As the peer sent it, the leaf first. A resumed session may have only the leaf. */
  peerChain: X509Certificate[];
  serverHello: ServerHello;
  /** The server's application settings, if it agreed to ALPS. */
  alps?: Buffer;
  /** What this client did. A server says `none`. */
  ech: EchStatus;
}

interface SummaryBinding {
  readSummary(
    connection: number,
  ): { serverHello: Buffer; signedMessage: Buffer; retried: boolean } | undefined;
}

/** What an open socket's latest handshake negotiated, once it has had its ServerHello. */
export function getHandshake(socket: SocketOrRequest): HandshakeSummary {
  const connection = trackedConnectionOf(socket, 'getHandshake');
  const summary = binding<SummaryBinding>().readSummary(connection.id);
  if (!summary) throw codedError('CLOSED', 'The socket is closed, and its handshake is forgotten');
  const { serverHello: raw, signedMessage, retried } = summary;
  const choices = choicesIn(raw, false);
  const chosen = (kind: Choice['kind']): number | undefined =>
    choices.find((each) => each.kind === kind)?.id;
  const [version, cipherSuite] = [chosen('version'), chosen('cipherSuite')];
  if (version === undefined || cipherSuite === undefined) {
    throw codedError('INVALID_STATE', 'The handshake has not come as far as the ServerHello');
  }
  choices.push(...choicesIn(signedMessage, version === TLS_1_3));
  const extensions = extensionsIn(raw, false);
  const text = ja3sString(
    raw.readUInt16BE(4),
    cipherSuite,
    extensions.map(({ type }) => type),
  );
  const { alps, ech } = connection.facts;
  return {
    version,
    cipherSuite,
    group: chosen('group'),
    // Older versions sign without naming a scheme.
    signatureScheme: version >= TLS_1_2 ? chosen('signatureScheme') : undefined,
    resumed: connection.socket.isSessionReused() === true,
    helloRetry: retried,
    peerChain: connection.peerChain(),
    serverHello: { raw, extensions, ja3s: ja3Hash(text), ja3sString: text },
    ...(alps && { alps: Buffer.from(alps) }),
    ech,
  };
}
