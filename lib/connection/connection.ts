import { Stream } from 'node:stream';
import { callbackFailed } from '../base/errors';
import { wrongType } from '../base/validate';
import { binding } from '../runtime/binding';
import {
  isNativeContext,
  keepHandleForErrorListeners,
  type InternalSocket,
  type NativeContext,
  type TlsHandle,
} from '../runtime/node-internals';
import { ALERTS, chosenAlert } from './alert';
import type { ContextState } from './context-state';

const CONNECTION = Symbol('tlscraft connection');

type Holder = { [CONNECTION]?: Connection };
type StateClass<T> = new (...args: never[]) => T;
type StateList = { state: object; earlier: StateList | undefined };

/** What `run` returns in place of a result once the handshake is to end. */
export class Refusal {
  constructor(readonly alert: number) {}
}

const SPREAD_OBJECTS_EXTEND_SLOWLY = parseInt(process.versions.v8) < 12;

/**
 * Where a socket's connection is kept. HTTP/2's proxy of the socket reaches both places. A property
 * on the socket slows Node's code a little, but Node 20 makes a hidden class for each one on the options.
 */
function holderOf(socket: Partial<InternalSocket>): Holder | undefined {
  return (SPREAD_OBJECTS_EXTEND_SLOWLY ? socket : socket._tlsOptions) as Holder | undefined;
}

const ignore = (): void => {};
let turnScheduled = false;
const endTurn = (): void => void (turnScheduled = false);

/** One TLS socket and its SSL object: the JavaScript twin of the native Connection. */
export class Connection {
  readonly id: number;
  readonly isServer: boolean;
  // A few at most. Sockets outlive minor collections, which would copy an array's spare room too.
  private states: StateList | undefined;
  private insideOpenSsl = false;
  private shielded = false;
  private failed = false;
  private held: (() => void)[] | undefined;

  constructor(
    readonly socket: InternalSocket,
    readonly handle: TlsHandle,
    context: ContextState,
  ) {
    this.isServer = Boolean(socket._tlsOptions.isServer);
    this.id = binding().attachConnection(context.identity, this);
    (holderOf(socket) as Holder)[CONNECTION] = this;
  }

  /** The connection of a socket that the user passed in, if it has one. */
  static of(socket: unknown): Connection | undefined {
    if (!(socket instanceof Stream)) throw wrongType('socket', 'a TLS socket', socket);
    return holderOf(socket as Partial<InternalSocket>)?.[CONNECTION];
  }

  /** A feature's state for this connection, found by its class. */
  state<T>(State: StateClass<T>): T | undefined {
    for (let each = this.states; each; each = each.earlier) {
      if (each.state instanceof State) return each.state;
    }
    return undefined;
  }

  setState<T extends object>(state: T): T {
    this.states = { state, earlier: this.states };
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
    // OpenSSL may still deliver data from the same read, which Node would take for an error number.
    this.handle.onread = ignore;
    keepHandleForErrorListeners(this.socket);
    this.socket.destroy(error);
    this.scheduleTurn();
    return new Refusal(alert);
  }

  /**
   * Keeps writes and the end of the stream waiting until the returned function is called. Node's
   * wrapper of a JavaScript stream asserts if they overlap with a handshake that we resume.
   */
  holdOutput(): () => void {
    this.shield();
    const held: (() => void)[] = (this.held = []);
    const { socket } = this;
    const final = socket._final.bind(socket);
    const heldFinal: typeof final = (done) =>
      this.held ? void this.held.push(() => final(done)) : final(done);
    socket._final = heldFinal;
    return () => {
      if (this.held === held) this.held = undefined;
      for (const action of held.splice(0)) action();
    };
  }

  /** OpenSSL calls us outside Node's callback scope, where ticks and promises would stall. */
  scheduleTurn(): void {
    if (turnScheduled) return;
    turnScheduled = true;
    setImmediate(endTurn);
  }

  private mustDeferClose(): boolean {
    if (this.insideOpenSsl) return true;
    // With the socket beneath gone, Node frees the SSL at once. That must wait for OpenSSL to return,
    // and no longer, or HTTP/2 could write to the stream that is gone.
    return this.handle._parentWrap?._handle === null
      ? binding().isInHandshakeCall(this.id)
      : this.failed;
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
      if (this.held) this.held.push(() => write.apply(socket, args));
      else if (this.insideOpenSsl) setImmediate(() => shieldedWrite(...args));
      else write.apply(socket, args);
    };
    const shieldedClose: typeof close = (callback) => {
      if (this.mustDeferClose()) setImmediate(() => close.call(handle, callback));
      else close.call(handle, callback);
    };
    socket._writeGeneric = shieldedWrite;
    handle.close = shieldedClose;
  }
}
