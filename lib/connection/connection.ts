import { AsyncResource } from 'node:async_hooks';
import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { certificateFromDer } from '../base/certificates';
import { callbackFailed, codedError, type Reason } from '../base/errors';
import { binding, featureBinding, type CoreBinding } from '../runtime/binding';
import { NodeSocket } from '../runtime/node-socket';
import { ALERTS } from '../wire/alerts';
import { chosenAlert } from './alert';
import type { Facts } from './facts';
import { mendSocketMethods } from './socket-methods';

type StateClass<T> = new (...args: never[]) => T;

/** What `run` returns in place of a result once the handshake is to end. */
export class Refusal {
  constructor(readonly alert: number) {}
}

let turnScheduled = false;

/** OpenSSL calls us outside Node's callback scope, where ticks and promises would stall. */
function scheduleTurn(): void {
  if (turnScheduled) return;
  turnScheduled = true;
  setImmediate(() => (turnScheduled = false));
}

const native = featureBinding<CoreBinding>({
  fail: (connection: Connection, reason: Reason, message: string) =>
    connection.fail(codedError(reason, message)),
});

/** One TLS socket and its SSL object: the JavaScript twin of the native Connection. */
export class Connection {
  readonly id: number;
  readonly node: NodeSocket;
  readonly facts: Facts = {
    hasHelloListeners: false,
    isSteerable: false,
    ech: 'none',
    alps: undefined,
  };
  private readonly asyncContext = new AsyncResource('tlscraft.Connection');
  private readonly states = new Map<unknown, unknown>();
  private guardsWrites = false;
  private readyForCallbacks = false;
  private insideCallback = false;
  private failed = false;
  private holds: Set<() => void> | undefined;
  private heldOutput: (() => void)[] | undefined;

  constructor(
    readonly socket: TLSSocket,
    contextIdentity: number,
  ) {
    this.node = new NodeSocket(socket);
    this.id = native().attachConnection(contextIdentity, this);
  }

  /** A feature's state for this connection, found by its class. */
  state<T>(State: StateClass<T>): T | undefined {
    return this.states.get(State) as T | undefined;
  }

  setState<T extends object>(state: T): T {
    this.states.set(state.constructor, state);
    return state;
  }

  /** The leaf first. A resumed session has only the leaf. */
  peerChain(): X509Certificate[] {
    return binding().peerChain(this.id).map(certificateFromDer);
  }

  /** Runs a user's callback from inside OpenSSL. A throw fails this connection and no other. */
  run<T>(name: string, callback: () => T, alert: number = ALERTS.internal_error): T | Refusal {
    if (this.socket.destroyed) return new Refusal(alert);
    const result = this.notify(name, callback, alert);
    return this.socket.destroyed && !(result instanceof Refusal) ? new Refusal(alert) : result;
  }

  /** The same for a callback that also hears of a connection that has failed. */
  notify<T>(name: string, callback: () => T, alert: number = ALERTS.internal_error): T | Refusal {
    const wasInside = this.insideCallback;
    this.insideCallback = true;
    try {
      return this.inSocketContext(callback);
    } catch (cause) {
      return this.fail(callbackFailed(name, cause), chosenAlert(cause) ?? alert);
    } finally {
      this.insideCallback = wasInside;
      scheduleTurn();
    }
  }

  /** Runs a user's code with the socket ready for it, and in the socket's AsyncLocalStorage. */
  inSocketContext<T>(callback: () => T): T {
    this.prepareForCallbacks();
    this.node.fillInServerName(() => binding().serverName(this.id));
    return this.asyncContext.runInAsyncScope(callback);
  }

  /** Ends the connection with `error`, in place of the one that OpenSSL is about to report. */
  fail(error: Error, alert: number = ALERTS.internal_error): Refusal {
    this.prepareForCallbacks();
    this.failed = true;
    this.node.destroyWith(error);
    scheduleTurn();
    return new Refusal(alert);
  }

  /** Fails from where OpenSSL takes no refusal, and would go on to send what is queued. */
  abort(error: Error): void {
    this.cutOff();
    this.fail(error);
  }

  cutOff(): void {
    binding().cutOff(this.id);
  }

  /**
   * For a handshake that native code has paused. When `work` is done, or the socket has closed
   * first, `finish` lets OpenSSL go on, or fail, and Node is made to run it. `work` must not reject,
   * nor settle while OpenSSL is on the stack.
   */
  hold<T>(work: Promise<T>, finish: (result: T | undefined) => void): void {
    const end = (result?: T): void => {
      if (!holds.delete(end)) return;
      finish(result);
      this.node.resumeHandshake();
      this.closeIfWriteIsLost();
      if (holds.size === 0) for (const action of this.heldOutput?.splice(0) ?? []) action();
    };
    const holds = (this.holds ??= this.prepareForHolds());
    holds.add(end);
    void work.then(end);
    scheduleTurn();
  }

  private prepareForHolds(): Set<() => void> {
    const { socket, node } = this;
    const holds = new Set<() => void>();
    this.prepareForCallbacks();
    // Node's wrapper of a JavaScript stream asserts if output overlaps with a handshake that we resume.
    node.gateEnd((shutDown) => this.unlessHeld(shutDown));
    // Not during 'close': this can reach listeners, and the socket's handle may have lost its SSL.
    socket.on('close', () => holds.forEach((end) => queueMicrotask(end)));
    // A peer that has stopped sending can never finish the handshake.
    socket.on('end', () => {
      if (node.isSecure ? binding().awaitsPeersFlight(this.id) : holds.size > 0) socket.destroy();
      else this.closeIfWriteIsLost();
    });
    return holds;
  }

  private closeIfWriteIsLost(): void {
    const { socket } = this;
    this.node.watchForLostWrite(() =>
      socket.destroy(
        socket.writableLength > 0
          ? codedError('CLOSED', 'The peer has closed the connection')
          : undefined,
      ),
    );
  }

  /** A write in the middle of an OpenSSL call would go out before the handshake, unencrypted. */
  guardWrites(): void {
    if (this.guardsWrites) return;
    this.guardsWrites = true;
    this.node.gateWrites((write) => {
      const mustWait =
        !this.holds?.size && (this.insideCallback || binding().isUnsafeToWrite(this.id));
      if (mustWait) setImmediate(() => this.unlessHeld(write));
      else this.unlessHeld(write);
    });
  }

  unlessHeld(action: () => void): void {
    if (this.holds?.size) (this.heldOutput ??= []).push(action);
    else action();
  }

  private prepareForCallbacks(): void {
    if (this.readyForCallbacks) return;
    this.readyForCallbacks = true;
    this.guardWrites();
    // A close in the middle of an OpenSSL call could free the SSL, or lose the alert.
    this.node.gateClose((close) => (this.mustDeferClose() ? setImmediate(close) : close()));
    mendSocketMethods(this.socket, this);
  }

  private mustDeferClose(): boolean {
    if (this.insideCallback) return true;
    // Freeing the SSL must wait for OpenSSL to return, and no longer, or HTTP/2 could write to the
    // stream that is gone.
    return this.node.hasLostTransport ? binding().isInHandshakeCall(this.id) : this.failed;
  }
}
