import type { TLSSocket } from 'node:tls';
import { types } from 'node:util';
import { callbackFailed, codedError } from '../base/errors';
import { Listeners } from '../base/listeners';
import { checkOptions } from '../base/options';
import { checkFunction, checkTimeout } from '../base/validate';
import { Refusal, type Connection } from '../connection/connection';
import type { ContextFeature } from '../connection/context-state';
import { beforeFirstHello, holdServersAnswer } from '../connection/hello-gate';
import { connectionOf, type SocketOrRequest } from '../connection/lookup';
import { applyToTarget, type Registration, type Target } from '../connection/target';
import { afterAnswers, askEach } from '../connection/waiting';
import { featureBinding } from '../runtime/binding';
import { ALERTS } from '../wire/alerts';
import { ParsedHello, type ClientHello } from '../wire/client-hello';
import { Handshake, HANDSHAKE_RECORD } from '../wire/constants';
import { describeMessage, type HandshakeMessage } from '../wire/messages';
import { helloError } from '../wire/reader';

export interface OnClientHelloOptions {
  /** How long the listener's Promise may take, in milliseconds. The default is 30,000, and 0 waits for ever. */
  timeout?: number;
}

interface HelloListener {
  listener: (hello: ClientHello, socket: TLSSocket) => unknown;
  timeout: number;
}
type MessageListener = (message: HandshakeMessage, socket: TLSSocket) => unknown;

/** OpenSSL reports a hello in SSL 2's format under this content type. */
const SSL2_HELLO = 0;

function parse(bytes: Buffer): ClientHello | Error {
  try {
    return new ParsedHello(bytes);
  } catch (error) {
    return error as Error;
  }
}

/** The offers that a hello after a HelloRetryRequest must repeat. */
function offersOf(hello: ClientHello): string {
  return JSON.stringify([
    hello.serverName,
    hello.alpnProtocols,
    hello.cipherSuites,
    hello.supportedVersions,
    hello.supportedGroups,
    hello.signatureAlgorithms,
  ]);
}

class Observation {
  private bytes: Buffer | undefined;
  private parsed: ClientHello | Error | undefined;

  constructor(
    private readonly connection: Connection,
    readonly helloListeners: readonly HelloListener[],
    readonly messageListeners: readonly MessageListener[],
  ) {}

  get hello(): ClientHello | Error | undefined {
    if (this.parsed || !this.bytes) return this.parsed;
    // A closed socket lingers until a full collection, and would keep these lists with it.
    this.connection.socket.on(
      'close',
      () => this.parsed instanceof ParsedHello && (this.parsed = undefined),
    );
    return (this.parsed = parse(this.bytes));
  }

  /** A server's first hello, before OpenSSL reads it. */
  onGatedHello(bytes: Buffer): Refusal | undefined {
    const { connection } = this;
    native().skipHello(connection.id);
    connection.facts.isSteerable = true;
    const refusal = this.onMessage(false, HANDSHAKE_RECORD, bytes);
    afterAnswers(connection, () => (connection.facts.isSteerable = false));
    return refusal;
  }

  onMessage(sent: boolean, contentType: number, bytes: Buffer): Refusal | undefined {
    const isHello =
      contentType === SSL2_HELLO ||
      (contentType === HANDSHAKE_RECORD && bytes[0] === Handshake.clientHello);
    const isFirstHello = isHello && this.bytes === undefined;
    if (isFirstHello) this.bytes = bytes;
    if (contentType === SSL2_HELLO) {
      this.parsed = helloError('MALFORMED_HELLO', "The hello is in SSL 2's format", 0);
    }
    if (isFirstHello && this.helloListeners.length + this.messageListeners.length > 0) {
      const { hello } = this;
      this.connection.node.fillInServerName(
        () => (hello instanceof ParsedHello && hello.serverName) || '',
      );
    }
    const refusal = this.trace(sent, contentType, bytes);
    if (refusal || !isHello || this.helloListeners.length === 0) return refusal;
    const first = this.hello as ClientHello | Error;
    if (isFirstHello) return this.judge(first);
    // A retry or a renegotiation must not bring in what the listeners have not seen.
    const later = parse(bytes);
    const isRepeat =
      !(later instanceof Error || first instanceof Error) && offersOf(later) === offersOf(first);
    return isRepeat ? undefined : this.judge(later);
  }

  private trace(sent: boolean, contentType: number, bytes: Buffer): Refusal | undefined {
    const { connection } = this;
    for (const listener of this.messageListeners) {
      const message = describeMessage(sent, contentType, Buffer.from(bytes));
      const wasOpen = !connection.socket.destroyed;
      const result = connection.notify('onHandshakeMessage', () =>
        listener(message, connection.socket),
      );
      // A socket that had already failed is sending its alert, which must go out.
      if (wasOpen && connection.socket.destroyed) {
        return result instanceof Refusal ? result : new Refusal(ALERTS.internal_error);
      }
      if (types.isPromise(result)) {
        result.catch((cause: unknown) =>
          connection.socket.destroy(callbackFailed('onHandshakeMessage', cause)),
        );
      }
    }
    return undefined;
  }

  private judge(hello: ClientHello | Error): Refusal | undefined {
    const { connection } = this;
    // A hello that we cannot read must not get past the listeners unseen.
    if (hello instanceof Error) return connection.fail(hello, ALERTS.decode_error);
    return askEach(connection, this.helloListeners, ({ listener, timeout }) => ({
      name: 'onClientHello',
      timeout,
      ask: () => listener(hello, connection.socket),
      judge(answer) {
        if (answer !== false) return undefined;
        const error = codedError('HELLO_REJECTED', 'onClientHello returned false');
        return connection.fail(error, ALERTS.handshake_failure);
      },
      onWait: () => (connection.facts.isSteerable ? undefined : holdServersAnswer(connection)),
    }));
  }
}

const native = featureBinding<{
  tapMessages(connection: number, everything: boolean): void;
  skipHello(connection: number): void;
}>({
  handshakeMessage: (connection: Connection, bytes: Buffer, sent: boolean, contentType: number) =>
    connection.state(Observation)?.onMessage(sent, contentType, bytes)?.alert,
});

class ContextObservers implements ContextFeature {
  readonly api = 'trackClientHellos, onClientHello or onHandshakeMessage';
  readonly trackers = new Listeners<true>();
  readonly hellos = new Listeners<HelloListener>();
  readonly messages = new Listeners<MessageListener>();

  get active(): boolean {
    return this.trackers.all.length + this.hellos.all.length + this.messages.all.length > 0;
  }

  attachAgain(connection: Connection, earlier: Connection): void {
    const first = earlier.state(Observation);
    if (first) this.attach(connection, first.helloListeners, first.messageListeners);
  }

  attach(connection: Connection, hellos = this.hellos.all, messages = this.messages.all): void {
    const observation = connection.setState(new Observation(connection, hellos, messages));
    if (connection.node.isServer && hellos.length > 0) {
      connection.facts.hasHelloListeners = true;
      beforeFirstHello(connection, 'listeners', (hello) => observation.onGatedHello(hello));
    }
    native().tapMessages(connection.id, messages.length > 0);
  }
}

/** Keeps each connection's ClientHello for `getClientHello`. */
export function trackClientHellos(target: Target): Registration {
  return applyToTarget(target, (context) => context.feature(ContextObservers).trackers.add(true));
}

/** The first hello of a tracked socket. Undefined if none has come, or it was malformed. */
export function getClientHello(socket: SocketOrRequest): ClientHello | undefined {
  const hello = connectionOf(socket)?.state(Observation)?.hello;
  return hello instanceof Error ? undefined : hello;
}

/** Calls `listener` before OpenSSL acts on a hello. Throw, or return false, to refuse it. It may be async. */
export function onClientHello(
  target: Target,
  listener: (hello: ClientHello, socket: TLSSocket) => unknown,
  options: OnClientHelloOptions = {},
): Registration {
  checkFunction(listener, 'listener');
  checkOptions(options, 'onClientHello', ['timeout']);
  const timeout = checkTimeout(options.timeout);
  return applyToTarget(target, (context) =>
    context.feature(ContextObservers).hellos.add({ listener, timeout }),
  );
}

/** Calls `listener` with each handshake message and alert, in both directions. */
export function onHandshakeMessage(
  target: Target,
  listener: (message: HandshakeMessage, socket: TLSSocket) => void,
): Registration {
  checkFunction(listener, 'listener');
  return applyToTarget(target, (context) =>
    context.feature(ContextObservers).messages.add(listener),
  );
}
