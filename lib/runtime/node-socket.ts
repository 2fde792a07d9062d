import { TLSSocket, type ConnectionOptions, type Server, type TlsOptions } from 'node:tls';
import type { InternalSocket, NativeContext, TlsHandle } from './internals';

// Shared, so that another copy of the package finds whom it takes the slot from.
const MESSAGE_SLOT_HOLDER = Symbol.for('tlscraft.messageCallback');

const ignore = (): void => {};
let connectOptionsKey: symbol | undefined;

/** Decides when `action` runs: now, later or never. */
type Gate = (action: () => void) => void;

/** What this package does to one TLS socket beyond Node's public API. */
export class NodeSocket {
  private readonly socket: InternalSocket;
  /** The socket lets go of it when it closes, and gets another if it tries a second address. */
  private readonly handle: TlsHandle;

  constructor(socket: TLSSocket) {
    this.socket = socket as InternalSocket;
    this.handle = this.socket._handle as TlsHandle;
  }

  static contextOf(socket: TLSSocket): NativeContext | undefined {
    return (socket as InternalSocket)._handle?._secureContext.context;
  }

  /** Whether SNICallback, addContext or setKeyCert may give it another certificate. */
  static selectsContext(socket: TLSSocket): boolean {
    const { _SNICallback, _tlsOptions } = socket as InternalSocket;
    return Boolean(_SNICallback ?? _tlsOptions.ALPNCallback);
  }

  get context(): NativeContext {
    return this.handle._secureContext.context;
  }

  get isServer(): boolean {
    return Boolean(this.socket._tlsOptions.isServer);
  }

  get server(): Server | undefined {
    return this.socket.server;
  }

  /** Whether its first handshake has finished. */
  get isSecure(): boolean {
    return this.socket._secureEstablished;
  }

  get requestsCertificate(): boolean {
    return this.socket._requestCert;
  }

  /** With the stream beneath gone, a close frees the SSL at once. */
  get hasLostTransport(): boolean {
    return this.handle._parentWrap?._handle === null;
  }

  /** What was given to `tls.connect`, or to the constructor. Known once the handshake starts. */
  get options(): ConnectionOptions {
    const { socket } = this;
    connectOptionsKey ??= Object.getOwnPropertySymbols(socket).find(
      ({ description }) => description === 'connect-options',
    );
    const given = connectOptionsKey && (Reflect.get(socket, connectOptionsKey) as unknown);
    return given ?? socket._tlsOptions;
  }

  /** Node sets `servername` late. `find` gives an empty string for none. */
  fillInServerName(find: () => string): void {
    const { socket, handle } = this;
    if (socket.servername !== null) return;
    socket.servername = find() || false;
    if (socket.servername || !this.isServer) return;
    const { onclienthello } = handle;
    handle.onclienthello = (hello) => this.lookUpSession(() => onclienthello.call(handle, hello));
  }

  /** Newer Nodes name a session after `servername` here, and throw if that is false. */
  private lookUpSession(lookUp: () => void): void {
    const { socket } = this;
    if (socket.servername !== false) return lookUp();
    socket.servername = null;
    lookUp();
    socket.servername = false;
  }

  /** Another copy's message callback, or true for Node's trace. */
  get messageSlotHolder(): object | true | undefined {
    return Reflect.get(this.handle, MESSAGE_SLOT_HOLDER) as object | true | undefined;
  }

  set messageSlotHolder(holder: object | true) {
    // An assignment by symbol would turn the handle into a dictionary, which slows all of Node.
    Object.defineProperty(this.handle, MESSAGE_SLOT_HOLDER, { value: holder, writable: true });
  }

  /** Makes Node run OpenSSL again, and send what it wrote. */
  resumeHandshake(): void {
    this.handle.newSessionDone();
  }

  gateWrites(gate: Gate): void {
    const { socket } = this;
    const write = socket._writeGeneric;
    socket._writeGeneric = (...args) => gate(() => write.apply(socket, args));
  }

  gateEnd(gate: Gate): void {
    const final = this.socket._final.bind(this.socket);
    this.socket._final = (done) => gate(() => final(done));
  }

  gateClose(gate: Gate): void {
    const { handle } = this;
    const { close } = handle;
    handle.close = (callback) => gate(() => close.call(handle, callback));
  }

  /** The gate stands between the end of each handshake and the socket's 'secure' event. */
  gateSecure(gate: Gate): void {
    const { handle } = this;
    const { onhandshakedone } = handle;
    handle.onhandshakedone = () => gate(() => onhandshakedone.call(handle));
  }

  /**
   * Older Nodes emit 'resumeSession' before OpenSSL has seen the hello, and neither run OpenSSL nor
   * send anything until `next` is called. False skips that event.
   */
  beforeSessionLookup(listener: (next: (allowed: boolean) => void) => void): void {
    const { handle } = this;
    const { onclienthello, endParser } = handle;
    if (!endParser) return;
    handle.onclienthello = (hello) =>
      listener((allowed) =>
        allowed
          ? this.lookUpSession(() => onclienthello.call(handle, hello))
          : endParser.call(handle),
      );
  }

  /** The gate stands between a hello and the choice of a certificate, which resumption skips. */
  gateCertificateChoice(gate: Gate): void {
    const { handle } = this;
    const { oncertcb } = handle;
    handle.oncertcb = (info) => gate(() => oncertcb.call(handle, info));
    handle.enableCertCb();
  }

  /**
   * Leaves further input with the transport. Node would report its end ahead of what OpenSSL has
   * not read, and a JavaScript stream ends even while paused, so that goes through `gate`.
   */
  stopReading(gate: Gate): void {
    const { _parent: parent } = this.handle;
    const { emitEOF } = parent;
    if (emitEOF && !Object.hasOwn(parent, 'emitEOF'))
      parent.emitEOF = () => gate(() => emitEOF.call(parent));
    this.handle.readStop();
  }

  resumeReading(): void {
    if (this.handle.reading) this.handle.readStart();
  }

  /** Reads on, although the stream's buffer is full. Returns the way back. */
  ignoreBackpressure(): () => void {
    const { handle, socket } = this;
    const { readStop } = handle;
    handle.readStop = () => 0;
    handle.readStart();
    return () => {
      handle.readStop = readStop;
      if (!handle.reading && !socket.destroyed) handle.readStop();
    };
  }

  /**
   * If a write that carries only handshake messages fails, Node reports nothing, and no later write
   * ever finishes. Once the peer has stopped sending, no read will report it either.
   */
  watchForLostWrite(onLost: () => void, lastSent?: number): void {
    const { handle, socket } = this;
    if (socket.destroyed || !socket.readableEnded || handle.writeQueueSize === 0) return;
    const { writeQueueSize: inTransport, bytesWritten } = handle._parent;
    if (inTransport === undefined) return;
    if (inTransport === 0 && bytesWritten === lastSent) return onLost();
    const sent = inTransport === 0 ? bytesWritten : undefined;
    // An immediate too, since a write that has succeeded is accounted for in one.
    setTimeout(() => setImmediate(() => this.watchForLostWrite(onLost, sent)), 100).unref();
  }

  get wantsInput(): boolean {
    return this.handle.reading;
  }

  /** Asks SNICallback or addContext, which Node does not do when a session resumes. */
  selectContext(): Promise<unknown> {
    const { socket } = this;
    return new Promise((resolve, reject) => {
      if (!socket.servername || !socket._SNICallback) return resolve(undefined);
      socket._SNICallback(socket.servername, (error, selected) =>
        error ? reject(error) : resolve(selected ?? undefined),
      );
    });
  }

  get hasProtocolCallback(): boolean {
    return Boolean(this.socket._tlsOptions.ALPNCallback);
  }

  /** A server's choices for ALPN, as they are on the wire. */
  setProtocols(protocols: Buffer): void {
    this.handle.setALPNProtocols(protocols);
  }

  setClientAuthentication({
    requestCert = this.socket._requestCert,
    rejectUnauthorized = this.socket._rejectUnauthorized,
  }: Pick<TlsOptions, 'requestCert' | 'rejectUnauthorized'>): void {
    this.socket._requestCert = requestCert;
    this.socket._rejectUnauthorized = rejectUnauthorized;
    this.handle.setVerifyMode(requestCert, rejectUnauthorized);
  }

  /** A client. `listener` runs after the server's certificate, with nothing if it has no staple. */
  requestStaple(listener: (staple: Buffer | null | undefined) => void): void {
    const { handle } = this;
    const { onocspresponse } = handle;
    handle.requestOCSP();
    handle.onocspresponse = (staple) => {
      listener(staple);
      onocspresponse.call(handle, staple);
    };
  }

  /** A server. If its client asks for a staple, it waits for `prepare`, which gets the context that SNI selected. */
  beforeStapling(prepare: (selected: NativeContext | undefined) => Promise<void>): void {
    const { handle, socket } = this;
    const { oncertcb, certCbDone } = handle;
    let wasAsked = false;
    handle.oncertcb = (hello) => {
      wasAsked = hello.OCSPRequest === true;
      oncertcb.call(handle, hello);
    };
    handle.certCbDone = () => {
      if (!wasAsked) return certCbDone.call(handle);
      prepare(handle.sni_context)
        .then(() => socket.destroyed || certCbDone.call(handle))
        .catch((error: Error) => socket.destroy(error));
    };
  }

  /** For the next hello that OpenSSL answers. */
  offerStaple(staple: Buffer): void {
    this.handle.setOCSPResponse(staple);
  }

  onHandshakeStart(listener: () => void): void {
    const { handle } = this;
    const { onhandshakestart } = handle;
    handle.onhandshakestart = (now) => {
      listener();
      onhandshakestart.call(handle, now);
    };
  }

  /** `listener` runs after Node has put its own callback in OpenSSL's verify slot. */
  onVerifySlotTaken(listener: () => void): void {
    const { handle } = this;
    const { setVerifyMode } = handle;
    handle.setVerifyMode = (...args) => {
      setVerifyMode.apply(handle, args);
      listener();
    };
  }

  /** The same for the message slot. */
  onMessageSlotTaken(listener: () => void): void {
    const { handle } = this;
    const { enableTrace } = handle;
    handle.enableTrace = () => {
      this.messageSlotHolder = true;
      enableTrace.call(handle);
      listener();
    };
  }

  /**
   * `copy` makes Node take the certificate and the CAs from the selected context. If Node found that
   * context again at a second hello, it would switch to it whole, and drop the extensions and
   * settings of the server's own. `onlyOnce` prevents that.
   */
  onContextSelected(
    listener: (selected: unknown, copy: (onlyOnce: boolean) => void) => void,
  ): void {
    const { handle } = this;
    const { certCbDone, setKeyCert } = handle;
    handle.certCbDone = () =>
      listener(handle.sni_context, (onlyOnce) => {
        if (onlyOnce) forgetSelectionOnceRead(handle);
        certCbDone.call(handle);
      });
    if (!setKeyCert) return;
    handle.setKeyCert = (selected) => listener(selected, () => setKeyCert.call(handle, selected));
  }

  /** `listener` runs when `http` takes the socket for a request, or now if it has. */
  onHttp1Request(listener: () => void): void {
    const { socket } = this;
    if (socket._httpMessage) return listener();
    Object.defineProperty(socket, '_httpMessage', {
      configurable: true,
      set(value: unknown) {
        Object.defineProperty(socket, '_httpMessage', { value, writable: true, enumerable: true });
        if (value) listener();
      },
    });
  }

  replaceErrors(replace: (error: Error) => Error): void {
    const { handle } = this;
    const { onerror } = handle;
    handle.onerror = (error) => onerror.call(handle, replace(error));
  }

  /** Destroys the socket with `error`, and drops whatever OpenSSL still has to report. */
  destroyWith(error: Error): void {
    const { handle, socket } = this;
    handle.onerror = ignore;
    handle.onhandshakedone = ignore;
    // OpenSSL may still deliver data from the same read, which Node would take for an error number.
    handle.onread = ignore;
    if (!socket.destroyed) keepHandleForErrorListeners(socket);
    socket.destroy(error);
  }
}

function forgetSelectionOnceRead(handle: TlsHandle): void {
  let selected = handle.sni_context;
  const take = (): NativeContext | undefined => {
    const once = selected;
    selected = undefined;
    return once;
  };
  const put = (next: NativeContext): void => void (selected = next);
  Object.defineProperty(handle, 'sni_context', { configurable: true, get: take, set: put });
}

/**
 * As after Node's own handshake errors, error listeners can still ask about the peer. Node then
 * emits 'close' with a handle whose SSL is freed, where `getProtocol()` would crash: that is hidden.
 */
function keepHandleForErrorListeners(socket: InternalSocket): void {
  socket._closeAfterHandlingError = true;
  const emit: (name: string | symbol, ...args: unknown[]) => boolean = socket.emit.bind(socket);
  socket.emit = (name: string | symbol, ...args: unknown[]) => {
    if (name !== 'close') return emit(name, ...args);
    const handle = socket._handle;
    socket._handle = null;
    try {
      return emit(name, ...args);
    } finally {
      socket._handle = handle;
    }
  };
}

let wrappedInit: unknown;

/**
 * Calls `listener` with each new socket, right after SSL_new and before any handshake byte. A later
 * call does nothing, unless other code has put back the function that this wrapped.
 */
export function onNewSockets(listener: (socket: TLSSocket) => void): void {
  const prototype: { _init: (...args: unknown[]) => void } = TLSSocket.prototype as InternalSocket;
  const init = prototype._init;
  if (wrappedInit && wrappedInit !== init) return;
  wrappedInit = init;
  prototype._init = function (this: TLSSocket, ...args) {
    init.apply(this, args);
    listener(this);
  };
}
