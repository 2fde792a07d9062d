import { Stream } from 'node:stream';
import { ALERTS, chosenAlert } from './alert';
import { binding } from './binding';
import { codedError, messageOf } from './errors';
import type { InternalSocket, TlsHandle } from './node-internals';
import { wrongType } from './validate';

// A property, not a WeakMap, because HTTP/2 hands out a proxy of the socket.
const CONNECTION = Symbol('tlscraft connection');

type PairedSocket = InternalSocket & { [CONNECTION]?: Connection };
type StateClass<T> = new (...args: never[]) => T;

/** What `run` returns in place of a result once the handshake is to end. */
export class Refusal {
  constructor(readonly alert: number) {}
}

const ignore = (): void => {};
let turnScheduled = false;

/** OpenSSL calls us outside Node's callback scope, where queued ticks and promises would stall. */
function scheduleTurn(): void {
  if (turnScheduled) return;
  turnScheduled = true;
  setImmediate(() => (turnScheduled = false));
}

/** One TLS socket and its SSL object: the JavaScript twin of the native Connection. */
export class Connection {
  readonly id: number;
  readonly isServer: boolean;
  private readonly states = new Map<StateClass<unknown>, unknown>();
  private insideOpenSsl = false;
  private shielded = false;
  private failed = false;

  constructor(
    readonly socket: InternalSocket,
    readonly handle: TlsHandle,
  ) {
    this.isServer = Boolean(socket._tlsOptions.isServer);
    this.id = binding().attachConnection(handle._secureContext.context, this);
    (socket as PairedSocket)[CONNECTION] = this;
  }

  /** The connection of a socket that the user passed in, if it has one. */
  static of(socket: unknown): Connection | undefined {
    if (!(socket instanceof Stream)) throw wrongType('socket', 'a TLS socket', socket);
    return (socket as PairedSocket)[CONNECTION];
  }

  /** A feature's state for this connection, found by its class. */
  state<T>(State: StateClass<T>): T | undefined {
    return this.states.get(State) as T | undefined;
  }

  setState<T extends object>(state: T): T {
    this.states.set(state.constructor as StateClass<T>, state);
    return state;
  }

  /** Runs a user's callback from inside OpenSSL. A throw fails this connection and no other. */
  run<T>(name: string, callback: () => T, alert: number = ALERTS.internal_error): T | Refusal {
    if (this.socket.destroyed) return new Refusal(alert);
    this.shield();
    const wasInside = this.insideOpenSsl;
    this.insideOpenSsl = true;
    try {
      const result = callback();
      return this.socket.destroyed ? new Refusal(alert) : result;
    } catch (cause) {
      const error = codedError('CALLBACK_FAILED', `${name} threw: ${messageOf(cause)}`, { cause });
      return this.fail(error, chosenAlert(cause) ?? alert);
    } finally {
      this.insideOpenSsl = wasInside;
      scheduleTurn();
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
    scheduleTurn();
    return new Refusal(alert);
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
    socket._writeGeneric = (...args) => {
      if (this.insideOpenSsl) setImmediate(() => write.apply(socket, args));
      else write.apply(socket, args);
    };
    const close = handle.close;
    handle.close = (callback) => {
      if (this.insideOpenSsl || this.failed) setImmediate(() => close.call(handle, callback));
      else close.call(handle, callback);
    };
  }
}
