import type { X509Certificate } from 'node:crypto';
import { aborted, callbackFailed, codedError } from '../base/errors';
import { checkFields } from '../base/options';
import { checkSignal, checkTimeout } from '../base/validate';
import { Connection } from '../connection/connection';
import type { SocketOrRequest } from '../connection/lookup';
import { takeFromSelected } from '../connection/selection';
import { resolveTarget } from '../connection/target';
import { afterAnswers } from '../connection/waiting';
import { watchNextVerification } from '../context/verify';
import { featureBinding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';
import type { VerificationResult } from '../runtime/verification';
import { establishedConnectionOf, sendInOrder } from './established';

export interface RequestCertificateOptions {
  signal?: AbortSignal;
  /** In milliseconds. The default is 30,000, and 0 waits for ever. */
  timeout?: number;
}

export interface RequestedCertificate extends VerificationResult {
  /** Undefined if the client has none. `valid` is then false. */
  certificate?: X509Certificate;
}

/** What a client may send ahead of its answer while nobody reads it, as with an upload. */
const MAX_UNREAD = 16 << 20;
const CHECK_EVERY = 5;

const native = featureBinding<{
  requestCertificate(connection: number): boolean;
  trustSelected(connection: number, selected: NativeContext): void;
}>({
  certificateAnswered: (connection: Connection) =>
    connection.state(CertificateRequest)?.onAnswered(),
});

const clientLeft = (): Error => codedError('CLOSED', 'The client left without an answer');

/** Resumption skips SNICallback, and with it the CAs and the listeners of the host's context. */
async function restoreSelection(connection: Connection): Promise<void> {
  const selected = await connection.node.selectContext();
  if (selected === undefined || connection.socket.destroyed) return;
  const context = resolveTarget(selected);
  if (context === connection.node.context) return;
  takeFromSelected(connection, context, () => native().trustSelected(connection.id, context));
}

/** One request at a time can be on the wire, so callers share it. */
class CertificateRequest {
  readonly result: Promise<RequestedCertificate>;
  isOpen = true;
  onAnswered = (): void => {};
  private settle!: (outcome: RequestedCertificate | Error) => void;
  private stopDraining: (() => void) | undefined;

  /** `selection` settles once the connection has its host's rules. */
  constructor(
    private readonly connection: Connection,
    readonly selection: Promise<void> | undefined,
  ) {
    const { socket } = connection;
    const onClose = (): void => this.settle(socket.errored ?? clientLeft());
    socket.on('close', onClose).on('end', onClose);
    this.result = new Promise((resolve, reject) => {
      this.settle = (outcome) => {
        this.isOpen = false;
        this.stopDraining?.();
        socket.off('close', onClose).off('end', onClose);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
    });
    const send = (): void => sendInOrder(connection, () => this.send());
    if (!selection) send();
    else selection.then(send, (cause) => this.settle(callbackFailed('SNICallback', cause)));
  }

  private send(): void {
    const { connection } = this;
    if (!this.isOpen) return;
    const verification = watchNextVerification(connection);
    this.onAnswered = () => {
      this.stopDraining?.();
      const conclude = (): unknown =>
        connection.socket.destroyed || this.settle(this.conclude(verification()));
      setImmediate(() => afterAnswers(connection, conclude));
    };
    try {
      if (native().requestCertificate(connection.id)) return this.drain();
      this.settle(
        codedError('NOT_OFFERED', 'The client did not offer post-handshake authentication'),
      );
    } catch (error) {
      this.settle(error as Error);
    }
  }

  /** The answer comes behind the client's data, which the caller may want to read only afterwards. */
  private drain(): void {
    const { socket, node } = this.connection;
    const restore = node.ignoreBackpressure();
    let wanted = socket.bytesRead;
    const timer = setInterval(() => {
      if (node.wantsInput) wanted = socket.bytesRead;
      if (socket.bytesRead - wanted <= MAX_UNREAD) return;
      const error = codedError(
        'LIMIT_EXCEEDED',
        `The client sent over ${MAX_UNREAD} unread bytes ahead of its certificate`,
      );
      this.settle(error);
      socket.destroy();
    }, CHECK_EVERY).unref();
    this.stopDraining = () => {
      this.stopDraining = undefined;
      clearInterval(timer);
      restore();
    };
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

function requestOn(connection: Connection): CertificateRequest {
  const last = connection.state(CertificateRequest);
  if (last?.isOpen) return last;
  if (connection.socket.readableEnded) throw clientLeft();
  const selection =
    last?.selection ??
    (connection.socket.isSessionReused() ? restoreSelection(connection) : undefined);
  return connection.setState(new CertificateRequest(connection, selection));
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
    const { result } = requestOn(connection);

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
