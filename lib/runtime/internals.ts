// The undocumented parts of Node that this folder relies on. prove.ts checks them at first use.
import type * as tls from 'node:tls';

declare const opaque: unique symbol;

/** Node's native SecureContext: the `context` of a `tls.SecureContext`. */
export interface NativeContext {
  readonly [opaque]: true;
}

export interface InternalContext extends NativeContext {
  getCertificate: () => Buffer | null;
  setCert: (pem: string) => void;
  addCACert: (pem: string) => void;
  loadPKCS12: (...args: unknown[]) => void;
}

/** Node's native TLSWrap. */
export interface TlsHandle {
  _secureContext: { context: NativeContext };
  _parentWrap: { _handle: unknown } | null;
  sni_context?: NativeContext;
  /** The handle beneath. That of a JavaScript stream has `emitEOF`. */
  _parent: { emitEOF?: () => void; writeQueueSize?: number; bytesWritten?: number };
  writeQueueSize: number;
  reading: boolean;
  readStart: () => void;
  readStop: () => void;
  enableCertCb: () => void;
  setALPNProtocols: (protocols: Buffer) => void;
  certCbDone: () => void;
  setKeyCert?: (context: NativeContext) => void;
  /** Also the one way to make Node run OpenSSL again and send what it wrote. */
  newSessionDone: () => void;
  /** Only where Node reads a hello by itself, before OpenSSL does. */
  endParser?: () => void;
  enableTrace: () => void;
  setVerifyMode: (requestCert: boolean, rejectUnauthorized: boolean) => void;
  close: (callback?: () => void) => void;
  onclienthello: (hello: unknown) => void;
  oncertcb: (info: { servername: string; OCSPRequest?: boolean }) => void;
  onerror: (error: Error) => void;
  onhandshakestart: (now: number) => void;
  onhandshakedone: () => void;
  requestOCSP: () => void;
  setOCSPResponse: (staple: Buffer) => void;
  onocspresponse: (staple: Buffer | null | undefined) => void;
  onread: () => void;
}

export interface InternalSocket extends tls.TLSSocket {
  servername: string | false | null;
  server?: tls.Server;
  _handle: TlsHandle | null;
  _tlsOptions: tls.TLSSocketOptions & { ALPNCallback?: unknown };
  _SNICallback: tls.TlsOptions['SNICallback'] | null;
  _requestCert: boolean;
  _rejectUnauthorized: boolean;
  /** Set while an HTTP/1 request uses the socket. */
  _httpMessage?: unknown;
  _secureEstablished: boolean;
  _closeAfterHandlingError: boolean;
  _init(...args: unknown[]): void;
  _writeGeneric: (...args: unknown[]) => void;
}

export interface InternalServer extends tls.Server {
  _sharedCreds: { context: NativeContext };
}
