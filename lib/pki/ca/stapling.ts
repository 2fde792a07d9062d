// Gives a server's clients the CA's OCSP answers, signing one for each certificate now and then.
import type { X509Certificate } from 'node:crypto';
import type { Server } from 'node:tls';
import { certificateFromDer } from '../../base/certificates';
import { codedError, messageOf } from '../../base/errors';
import { warnOnce } from '../../base/warnings';
import type { Connection } from '../../connection/connection';
import { trackedConnectionOf } from '../../connection/lookup';
import type { Registration } from '../../connection/target';
import { onHandshakeMessage } from '../../hello/observe';
import { binding } from '../../runtime/binding';
import { isServer, type NativeContext } from '../../runtime/contexts';
import { RESPONSE_LIFETIME } from '../ocsp/respond';

export interface StapleSource {
  isRevoked(serialNumber: string): boolean;
  ocspResponse(certificate: X509Certificate): Promise<Buffer>;
}

interface Staple {
  /** The parsed certificate would take 7 KB. */
  serialNumber: string;
  response: Promise<Buffer>;
  wasRevoked: boolean;
  until: number;
}

const MAX_STAPLES = 1000;

/** A small buffer that is kept holds on to a whole slab of Node's pool, of up to 64 KiB. */
const unpooled = (bytes: Buffer): Buffer => Buffer.from(new Uint8Array(bytes).buffer);

class Stapling {
  private staple: Buffer | undefined;

  constructor(private readonly connection: Connection) {}

  async prepare(
    selected: NativeContext | undefined,
    stapleFor: (certificate: Buffer) => Promise<Buffer>,
  ): Promise<void> {
    const { id } = this.connection;
    try {
      const certificates = binding().listServedCertificates(id, selected);
      const staples = await Promise.all(certificates.map(stapleFor));
      if (staples.length > 1)
        certificates.forEach((each, index) =>
          binding().addStapleChoice(id, each, staples[index] as Buffer),
        );
      this.staple = staples[0];
    } catch (error) {
      warnOnce('NO_STAPLE', `A handshake went on without a staple: ${messageOf(error)}`);
    }
    this.offer();
  }

  offer(): void {
    const { node, socket } = this.connection;
    if (this.staple && !socket.destroyed) node.offerStaple(this.staple);
  }
}

/** It only makes Node stop there. The event names the server's newest certificate, which may not be this socket's. */
const passOver = (_certificate: unknown, _issuer: unknown, done: (error: null) => void): void =>
  done(null);

export function stapleFrom(source: StapleSource, server: Server): Registration {
  if (!isServer(server))
    throw codedError('INVALID_TARGET', 'server must be a TLS, HTTPS or HTTP/2 server');
  if (server.listenerCount('OCSPRequest') > 0)
    throw codedError(
      'INVALID_STATE',
      "The server already answers 'OCSPRequest', and Node takes one answer",
    );
  const staples = new Map<string, Staple>();
  // The source is asked each time, so that a revocation by any process shows at once.
  const isCurrent = ({ until, wasRevoked, serialNumber }: Staple): boolean =>
    until > Date.now() && wasRevoked === source.isRevoked(serialNumber);

  async function stapleFor(raw: Buffer): Promise<Buffer> {
    const key = raw.toString('latin1');
    const known = staples.get(key);
    if (known && isCurrent(known)) return known.response;
    const certificate = certificateFromDer(raw);
    const { serialNumber } = certificate;
    const wasRevoked = source.isRevoked(serialNumber);
    const response = source.ocspResponse(certificate).then(unpooled);
    staples.set(key, {
      serialNumber,
      response,
      wasRevoked,
      until: Date.now() + RESPONSE_LIFETIME / 2,
    });
    if (staples.size > MAX_STAPLES) staples.delete(staples.keys().next().value as string);
    response.catch(() => staples.delete(key));
    return response;
  }

  const registration = onHandshakeMessage(server, ({ name }, socket) => {
    const connection = trackedConnectionOf(socket, 'staple');
    const known = connection.state(Stapling);
    // Node has spent the staple on the first hello.
    if (name === 'HelloRetryRequest') known?.offer();
    if (known) return;
    const stapling = connection.setState(new Stapling(connection));
    connection.node.beforeStapling((selected) => stapling.prepare(selected, stapleFor));
  });
  server.on('OCSPRequest', passOver);
  return {
    remove() {
      registration.remove();
      server.off('OCSPRequest', passOver);
    },
  };
}
