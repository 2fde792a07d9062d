// What TLS 1.3 can do on an established connection.
import type { X509Certificate } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { aborted, codedError } from '../base/errors';
import { checkFields } from '../base/options';
import { checkBoolean, checkSignal, checkTimeout } from '../base/validate';
import { Connection } from '../connection/connection';
import { trackedConnectionOf, type SocketOrRequest } from '../connection/lookup';
import { afterAnswers } from '../connection/waiting';
import { watchNextVerification } from '../context/verify';
import { featureBinding } from '../runtime/binding';
import type { VerificationResult } from '../runtime/verification';

export interface RequestCertificateOptions {
  signal?: AbortSignal;
  /** In milliseconds. The default is 30,000, and 0 waits for ever. */
  timeout?: number;
}

export interface RequestedCertificate extends VerificationResult {
  /** Undefined if the client has none. `valid` is then false. */
  certificate?: X509Certificate;
}

export interface UpdateKeysOptions {
  /** Asks the peer to change its keys too. */
  requestPeer?: boolean;
}

const RETRY_AFTER = 10;

const native = featureBinding<{
  requestCertificate(connection: number): boolean;
  updateKeys(connection: number, requestPeer: boolean): boolean;
}>({
  certificateAnswered: (connection: Connection) =>
    connection.state(CertificateRequest)?.onAnswered(),
});

function establishedConnectionOf(socket: SocketOrRequest, api: string): Connection {
  const connection = trackedConnectionOf(socket, api);
  if (connection.socket.destroyed || connection.socket.writableEnded)
    throw codedError('CLOSED', 'The socket is closed');
  if (!connection.node.isSecure)
    throw codedError('INVALID_STATE', `${api} needs a socket whose handshake has finished`);
  const protocol = connection.socket.getProtocol();
  if (protocol !== 'TLSv1.3')
    throw codedError(
      'UNSUPPORTED',
      `${api} needs TLS 1.3, and this connection has ${protocol}. Use socket.renegotiate`,
    );
  return connection;
}

/** Runs `send` outside OpenSSL, after what was written before and ahead of what is written next. */
function sendInOrder(connection: Connection, send: () => void): void {
  const ready = nextTurn().then(
    () => new Promise<void>((resolve) => afterAnswers(connection, resolve)),
  );
  connection.hold(ready, () => connection.socket.destroyed || send());
}

/** One request at a time can be on the wire, so callers share it. */
class CertificateRequest {
  readonly result: Promise<RequestedCertificate>;
  isOpen = true;
  onAnswered = (): void => {};

  constructor(private readonly connection: Connection) {
    const { socket, id } = connection;
    this.result = new Promise((resolve, reject) => {
      const settle = (outcome: RequestedCertificate | Error): void => {
        this.isOpen = false;
        socket.off('close', onClose).off('end', onClose);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      const onClose = (): void =>
        settle(socket.errored ?? codedError('CLOSED', 'The client left without an answer'));
      socket.on('close', onClose).on('end', onClose);
      sendInOrder(connection, () => {
        const verification = watchNextVerification(connection);
        this.onAnswered = () =>
          setImmediate(() =>
            afterAnswers(
              connection,
              () => socket.destroyed || settle(this.conclude(verification())),
            ),
          );
        try {
          if (native().requestCertificate(id)) return;
          settle(
            codedError('NOT_OFFERED', 'The client did not offer post-handshake authentication'),
          );
        } catch (error) {
          settle(error as Error);
        }
      });
    });
  }

  private conclude(result: VerificationResult): RequestedCertificate {
    const [certificate] = result.chain;
    // As Node sets them after a handshake.
    Object.assign(this.connection.socket, {
      authorized: result.valid,
      authorizationError: result.valid ? null : (result.error?.code ?? 'UNABLE_TO_GET_ISSUER_CERT'),
    });
    return { ...(certificate && { certificate }), ...result };
  }
}

function openRequestOf(connection: Connection): Promise<RequestedCertificate> | undefined {
  const request = connection.state(CertificateRequest);
  return request?.isOpen ? request.result : undefined;
}

/** Asks a TLS 1.3 client for its certificate after the handshake, and verifies it. */
export function requestCertificate(
  socket: SocketOrRequest,
  options: RequestCertificateOptions = {},
): Promise<RequestedCertificate> {
  return new Promise((resolve, reject) => {
    checkFields(options, 'options', ['signal', 'timeout']);
    const { signal } = options;
    const timeout = checkTimeout(options.timeout);
    checkSignal(signal);
    const connection = establishedConnectionOf(socket, 'requestCertificate');
    if (!connection.node.isServer)
      throw codedError('INVALID_ARG_VALUE', 'Only a server can request a certificate');
    if (connection.socket.alpnProtocol === 'h2') {
      throw codedError(
        'UNSUPPORTED',
        'HTTP/2 forbids a request for a certificate after the handshake. Use configureConnection',
      );
    }
    const result =
      openRequestOf(connection) ?? connection.setState(new CertificateRequest(connection)).result;

    const stop = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
    const giveUp = (error: Error): void => {
      stop();
      reject(error);
    };
    const onAbort = (): void => giveUp(aborted(signal));
    const onTimeout = (): void =>
      giveUp(codedError('TIMEOUT', `No certificate within ${timeout} ms`));
    const timer = timeout > 0 ? setTimeout(onTimeout, timeout) : undefined;
    signal?.addEventListener('abort', onAbort);
    result.finally(stop).then(resolve, reject);
  });
}

/** Changes the keys that a TLS 1.3 socket sends with. What is written afterwards uses the new ones. */
export function updateKeys(socket: SocketOrRequest, options: UpdateKeysOptions = {}): void {
  checkFields(options, 'options', ['requestPeer']);
  const requestPeer = checkBoolean(options.requestPeer ?? false, 'requestPeer');
  const connection = establishedConnectionOf(socket, 'updateKeys');
  // OpenSSL cannot while the peer is in the middle of a message, or a signer is at work.
  const update = (): void => {
    if (!native().updateKeys(connection.id, requestPeer))
      connection.hold(
        sleep(RETRY_AFTER, undefined, { ref: false }),
        () => connection.socket.destroyed || update(),
      );
  };
  sendInOrder(connection, update);
}
