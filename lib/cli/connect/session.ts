// Makes one connection, and says what came of it.
import type { X509Certificate } from 'node:crypto';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { messageOf } from '../../base/errors';
import { getHandshake, type HandshakeSummary } from '../../index';
import { describeCertificate, verifyOcspResponse } from '../../pki';
import { startTls, type Protocol } from './starttls';

/** Tickets, and a TLS 1.3 server's refusal of a client, come after the handshake. */
const LINGER_MILLISECONDS = 3000;

export interface Visit {
  socket?: tls.TLSSocket;
  /** Once the handshake is over, even if its certificate is then refused. */
  handshake?: HandshakeSummary;
  alpn?: string;
  isAccepted: boolean;
  staple?: Buffer;
  ticket?: Buffer;
  /** The server left before it had sent any data. */
  hungUp?: boolean;
  error?: Error;
}

export interface VisitOptions extends tls.ConnectionOptions {
  host: string;
  port: number;
  starttls: Protocol | undefined;
  seconds: number;
}

export async function visit({ starttls, seconds, ...options }: VisitOptions): Promise<Visit> {
  const result: Visit = { isAccepted: false };
  const plain = starttls && net.connect(options.port, options.host);
  let timer = setTimeout(
    () => (result.socket ?? plain)?.destroy(new Error(`No handshake within ${seconds} s`)),
    seconds * 1000,
  );
  if (plain) await startTls(plain, starttls);
  const socket = (result.socket = tls.connect({
    ...options,
    socket: plain,
    requestOCSP: true,
  } as tls.ConnectionOptions));

  const leave = (): void => void setTimeout(() => socket.end(), 100).unref();
  // Ahead of Node's own listener, which closes the socket if the certificate is not valid.
  socket.prependOnceListener('secure', () =>
    Object.assign(result, {
      handshake: getHandshake(socket),
      alpn: socket.alpnProtocol || undefined,
    }),
  );
  socket.on('secureConnect', () => {
    result.isAccepted = true;
    clearTimeout(timer);
    timer = setTimeout(() => socket.destroy(), LINGER_MILLISECONDS);
    if (socket.getProtocol() !== 'TLSv1.3' || socket.isSessionReused()) leave();
  });
  socket.on('OCSPResponse', (staple?: Buffer) => (result.staple = staple ?? undefined));
  socket.on('session', (ticket) => (result.ticket = ticket));
  // On TLS 1.3 the server judges us last. A goodbye before that could turn its alert into a reset.
  socket.once('session', leave).once('data', leave);
  socket.on('error', (error: NodeJS.ErrnoException) => {
    // Many servers answer our goodbye with a reset.
    if (!socket.writableEnded || error.code?.startsWith('ERR_SSL')) result.error ??= error;
    socket.destroy();
  });
  let hasSpoken = false;
  socket.once('data', () => (hasSpoken = true));
  socket.prependOnceListener('end', () => (result.hungUp = !hasSpoken && !socket.writableEnded));
  await new Promise((resolve) => socket.resume().on('close', resolve));
  clearTimeout(timer);
  return result;
}

export function describeStaple(
  staple: Buffer | undefined,
  [certificate, issuer]: X509Certificate[],
): string {
  if (!staple?.length)
    return certificate && describeCertificate(certificate).mustStaple
      ? 'MISSING, although the certificate says must-staple'
      : 'none';
  if (!certificate || !issuer) return 'not checked, since the issuer is not known';
  try {
    const { status, revocation, nextUpdate, error } = verifyOcspResponse(staple, {
      certificate,
      issuer,
    });
    if (revocation) return `REVOKED on ${revocation.date.toISOString()}: ${revocation.reason}`;
    return error
      ? `NOT VALID: ${error.message}`
      : `${status}${nextUpdate ? `, until ${nextUpdate.toISOString()}` : ''}`;
  } catch (error) {
    return `NOT VALID: ${messageOf(error)}`;
  }
}
