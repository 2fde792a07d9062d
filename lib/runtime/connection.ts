import { Stream } from 'node:stream';
import { ALERTS, chosenAlert } from './alert';
import { binding } from './binding';
import type { ContextState } from './context-state';
import { callbackFailed } from './errors';
import {
  isNativeContext,
  type InternalSocket,
  type NativeContext,
  type TlsHandle,
} from './node-internals';
import { wrongType } from './validate';

// Kept on the socket's options, which HTTP/2's proxy of the socket reaches too. A property on the
// socket itself would change its hidden class, and slow Node's code.
const CONNECTION = Symbol('tlscraft connection');

type PairedSocket = InternalSocket & { _tlsOptions: { [CONNECTION]?: Connection } };
type StateClass<T> = new (...args: never[]) => T;

/** What `run` returns in place of a result once the handshake is to end. */
export class Refusal {
  constructor(readonly alert: number) {}
}

const ignore = (): void => {};
let turnScheduled = false;
const endTurn = (): void => void (turnScheduled = false);

/** One TLS socket and its SSL object: the JavaScript twin of the native Connection. */
export class Connection {
  readonly id: number;
  readonly isServer: boolean;
  // A few at most, so a list is cheaper than a Map.
  private readonly states: object[] = [];
  private insideOpenSsl = false;
  private shielded = false;
  private failed = false;

  constructor(
    readonly socket: InternalSocket,
    readonly handle: TlsHandle,
    context: ContextState,
  ) {
    this.isServer = Boolean(socket._tlsOptions.isServer);
    this.id = binding().attachConnection(context.identity, this);
    (socket as PairedSocket)._tlsOptions[CONNECTION] = this;
  }

  /** The connection of a socket that the user passed in, if it has one. */
  static of(socket: unknown): Connection | undefined {
    if (!(socket instanceof Stream)) throw wrongType('socket', 'a TLS socket', socket);
    return (socket as Partial<PairedSocket>)._tlsOptions?.[CONNECTION];
  }

  /** A feature's state for this connection, found by its class. */
  state<T>(State: StateClass<T>): T | undefined {
    return this.states.findLast((each) => each instanceof State) as T | undefined;
  }

  setState<T extends object>(state: T): T {
    this.states.push(state);
    return state;
  }

  /** Node adds a selected certificate beside the default ones, and one of those may then win. */
  dropCertificatesFor(selected: NativeContext): void {
    if (isNativeContext(selected) && selected.getCertificate())
      binding().clearCertificates(this.id);
  }

  /** Runs a user's callback from inside OpenSSL. A throw fails this connection and no other. */
  run<T>(name: string, callback: () => T, alert: number = ALERTS.internal_error): T | Refusal {
    this.shield();
    const wasInside = this.insideOpenSsl;
    this.insideOpenSsl = true;
    try {
      const result = callback();
      return this.socket.destroyed ? new Refusal(alert) : result;
    } catch (cause) {
      return this.fail(callbackFailed(name, cause), chosenAlert(cause) ?? alert);
    } finally {
      this.insideOpenSsl = wasInside;
      this.scheduleTurn();
    }
  }

  /** Ends the connection with `error`, in place of the one that OpenSSL is about to report. */
  fail(error: Error, alert: number = ALERTS.internal_error): Refusal {
    this.shield();
    this.failed = true;
    this.handle.onerror = ignore;
    this.handle.onhandshakedone = ignore;
    // As in Node's own handshake errors, listeners can still read the peer's address.
    this.socket._closeAfterHandlingError = true;
    this.socket.destroy(error);
    this.scheduleTurn();
    return new Refusal(alert);
  }

  /** OpenSSL calls us outside Node's callback scope, where ticks and promises would stall. */
  scheduleTurn(): void {
    if (turnScheduled) return;
    turnScheduled = true;
    setImmediate(endTurn);
  }

  /**
   * Holds back what must not happen in the middle of an OpenSSL call. A write there would go out
   * before the handshake, unencrypted. A close could free the SSL, or lose the alert.
   */
  private shield(): void {
    if (this.shielded) return;
    this.shielded = true;
    const { socket, handle } = this;
    const write = socket._writeGeneric;
    const close = handle.close;
    // Named first: V8 puts a function literal that is assigned to a property in the old generation.
    const shieldedWrite: typeof write = (...args) => {
      if (this.insideOpenSsl) setImmediate(() => write.apply(socket, args));
      else write.apply(socket, args);
    };
    const shieldedClose: typeof close = (callback) => {
      if (this.insideOpenSsl || this.failed) setImmediate(() => close.call(handle, callback));
      else close.call(handle, callback);
    };
    socket._writeGeneric = shieldedWrite;
    handle.close = shieldedClose;
  }
}
