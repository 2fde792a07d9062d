import { AsyncResource } from 'node:async_hooks';
import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { certificateFromDer } from '../base/certificates';
import { callbackFailed, codedError, type Reason } from '../base/errors';
import { binding, featureBinding, type CoreBinding } from '../runtime/binding';
import { NodeSocket } from '../runtime/node-socket';
import { ALERTS } from '../wire/alerts';
import { chosenAlert } from './alert';
import { mendSocketMethods } from './socket-methods';

type StateClass<T> = new (...args: never[]) => T;

/** What `run` returns in place of a result once the handshake is to end. */
export class Refusal {
  constructor(readonly alert: number) {}
}

let turnScheduled = false;

/** OpenSSL calls us outside Node's callback scope, where ticks and promises would stall. */
export function scheduleTurn(): void {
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
  private readonly asyncContext = new AsyncResource('tlscraft.Connection');
  private readonly states: object[] = [];
  private guardsWrites = false;
  private readyForCallbacks = false;
  private insideCallback = false;
  private failed = false;
  private held: (() => void)[] | undefined;

  constructor(
    readonly socket: TLSSocket,
    contextIdentity: number,
  ) {
    this.node = new NodeSocket(socket);
    this.id = native().attachConnection(contextIdentity, this);
  }

  /** A feature's latest state for this connection, found by its class. */
  state<T>(State: StateClass<T>): T | undefined {
    return this.states.findLast((each) => each instanceof State) as T | undefined;
  }

  setState<T extends object>(state: T): T {
    this.states.push(state);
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
   * Keeps writes and the end of the stream waiting until the returned function is called. Node's
   * wrapper of a JavaScript stream asserts if they overlap with a handshake that we resume.
   */
  holdOutput(): () => void {
    this.prepareForCallbacks();
    const held: (() => void)[] = (this.held = []);
    this.node.gateEnd((end) => this.unlessHeld(end));
    return () => {
      if (this.held === held) this.held = undefined;
      for (const action of held.splice(0)) action();
    };
  }

  /** A write in the middle of an OpenSSL call would go out before the handshake, unencrypted. */
  guardWrites(): void {
    if (this.guardsWrites) return;
    this.guardsWrites = true;
    this.node.gateWrites((write) => {
      const mustWait = !this.held && (this.insideCallback || binding().isUnsafeToWrite(this.id));
      if (mustWait) setImmediate(() => this.unlessHeld(write));
      else this.unlessHeld(write);
    });
  }

  private unlessHeld(action: () => void): void {
    if (this.held) this.held.push(action);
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
