// The undocumented parts of node:tls that this package relies on. See docs/internals.md.
import * as tls from 'node:tls';

/** Node's native SecureContext: the `context` of a `tls.SecureContext`. */
export interface NativeContext {
  getCertificate(): Buffer | null;
  setCert(pem: string): void;
  addCACert(pem: string): void;
}

/** Node's native TLSWrap. */
export interface TlsHandle {
  _secureContext: { context: NativeContext };
  sni_context?: NativeContext;
  certCbDone: () => void;
  /** Also the one way to make Node run OpenSSL again and send what it wrote. */
  newSessionDone(): void;
  setKeyCert?: (context: NativeContext) => void;
  enableTrace: () => void;
  setVerifyMode: (requestCert: boolean, rejectUnauthorized: boolean) => void;
  close: (callback?: () => void) => void;
  onerror: (error: Error) => void;
  onhandshakedone: () => void;
  onread: () => void;
  _parentWrap: { _handle: unknown } | null;
}

export interface InternalSocket extends tls.TLSSocket {
  _handle: TlsHandle | null;
  _tlsOptions: { isServer?: boolean; ALPNCallback?: unknown };
  _SNICallback: unknown;
  /** Set while an HTTP/1 request uses the socket. */
  _httpMessage?: unknown;
  _secureEstablished: boolean;
  _closeAfterHandlingError: boolean;
  _init: (this: InternalSocket, ...args: unknown[]) => void;
  _writeGeneric: (...args: unknown[]) => void;
}

export interface InternalServer extends tls.Server {
  _sharedCreds: { context: NativeContext };
}

interface NativeContextPrototype {
  getCertificate: (this: unknown) => unknown;
}

let nativePrototype: NativeContextPrototype | undefined;

export function nativeContextPrototype(): NativeContextPrototype {
  // Unlike createSecureContext, the bare constructor loads no root certificates.
  const { SecureContext } = tls as unknown as { SecureContext: new () => { context: object } };
  nativePrototype ??= Object.getPrototypeOf(new SecureContext().context) as NativeContextPrototype;
  return nativePrototype;
}

/** V8 checks the receiver of a native method, which sees through prototypes and proxies. */
export function isNativeContext(value: unknown): value is NativeContext {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = nativeContextPrototype();
  if (Object.getPrototypeOf(value) !== prototype) return false;
  try {
    prototype.getCertificate.call(value);
    return true;
  } catch {
    return false;
  }
}

/**
 * As after Node's own handshake errors, error listeners can still ask about the peer. Node then
 * emits 'close' with a handle whose SSL is freed, where `getProtocol()` would crash: that is hidden.
 */
export function keepHandleForErrorListeners(socket: InternalSocket): void {
  if (socket.destroyed) return;
  socket._closeAfterHandlingError = true;
  const emit: (name: string | symbol, ...args: unknown[]) => boolean = socket.emit.bind(socket);
  const guardedEmit: typeof emit = (name, ...args) => {
    if (name !== 'close') return emit(name, ...args);
    const handle = socket._handle;
    socket._handle = null;
    try {
      return emit(name, ...args);
    } finally {
      socket._handle = handle;
    }
  };
  socket.emit = guardedEmit;
}
