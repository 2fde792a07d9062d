// Gives a server's clients the CA's OCSP answers, signing one for each certificate now and then.
import type { X509Certificate } from 'node:crypto';
import type { Server, TLSSocket } from 'node:tls';
import { certificateFromDer } from '../../base/certificates';
import { codedError, messageOf } from '../../base/errors';
import { warnOnce } from '../../base/warnings';
import { trackedConnectionOf } from '../../connection/lookup';
import type { Registration } from '../../connection/target';
import { onHandshakeMessage } from '../../hello/observe';
import { isServer } from '../../runtime/contexts';
import { EMPTY } from '../../wire/constants';
import { RESPONSE_LIFETIME } from '../ocsp/respond';

export interface StapleSource {
  isRevoked(certificate: X509Certificate): boolean;
  ocspResponse(certificate: X509Certificate): Promise<Buffer>;
}

interface Staple {
  certificate: X509Certificate;
  response: Promise<Buffer>;
  wasRevoked: boolean;
  until: number;
}

const MAX_STAPLES = 1000;

/** Node spends a staple on the first hello, and would have none for the second. */
function repeatAfterRetry(server: Server): Registration {
  const repeaters = new WeakMap<TLSSocket, () => void>();
  return onHandshakeMessage(server, ({ name }, socket) => {
    if (name === 'HelloRetryRequest') repeaters.get(socket)?.();
    if (name === 'ClientHello' && !repeaters.has(socket))
      repeaters.set(socket, trackedConnectionOf(socket, 'staple').node.keepStaple());
  });
}

export function stapleFrom(source: StapleSource, server: Server): Registration {
  if (!isServer(server))
    throw codedError('INVALID_TARGET', 'server must be a TLS, HTTPS or HTTP/2 server');
  if (server.listenerCount('OCSPRequest') > 0)
    throw codedError(
      'INVALID_STATE',
      "The server already answers 'OCSPRequest', and Node takes one answer",
    );
  const staples = new Map<string, Staple>();

  async function stapleFor(raw: Buffer): Promise<Buffer> {
    const key = raw.toString('latin1');
    const known = staples.get(key);
    const certificate = known?.certificate ?? certificateFromDer(raw);
    // Asked each time, so that a revocation by any process shows at once.
    const wasRevoked = source.isRevoked(certificate);
    if (known && known.until > Date.now() && known.wasRevoked === wasRevoked) return known.response;
    const response = source.ocspResponse(certificate);
    staples.set(key, {
      certificate,
      response,
      wasRevoked,
      until: Date.now() + RESPONSE_LIFETIME / 2,
    });
    if (staples.size > MAX_STAPLES) staples.delete(staples.keys().next().value as string);
    response.catch(() => staples.delete(key));
    return response;
  }

  const answer = (
    raw: Buffer | null,
    _issuer: unknown,
    done: (error: null, staple?: Buffer) => void,
  ): void => {
    const without = (error: unknown): undefined =>
      void warnOnce('NO_STAPLE', `A handshake went on without a staple: ${messageOf(error)}`);
    // Off the promise, so that a throw in Node's callback is not taken for ours.
    void stapleFor(raw ?? EMPTY)
      .catch(without)
      .then((staple) => process.nextTick(done, null, staple));
  };
  const registration = repeatAfterRetry(server);
  server.on('OCSPRequest', answer);
  return {
    remove() {
      registration.remove();
      server.off('OCSPRequest', answer);
    },
  };
}
