// Tries Node's internals on a socket that connects to nothing. A Node that has changed one of them
// would otherwise skip a check without a sign.
import * as tls from 'node:tls';
import { codedError, messageOf } from '../base/errors';
import { binding } from './binding';
import {
  bareContext,
  contextIn,
  isNativeContext,
  nativeContextOf,
  onContextChange,
} from './contexts';
import type { InternalContext, InternalSocket, TlsHandle } from './internals';
import { NodeSocket } from './node-socket';
import { hasEnded } from './streams';

function expect(holds: unknown, internal: string): asserts holds {
  if (!holds) throw new Error(internal);
}

function expectMethods<T extends object>(owner: T, names: (keyof T & string)[]): void {
  for (const name of names) expect(typeof owner[name] === 'function', name);
}

function proveContexts(secureContext: tls.SecureContext): void {
  expect(isNativeContext(secureContext.context), 'SecureContext.context');
  const methods = ['getCertificate', 'setCert', 'addCACert', 'loadPKCS12'] as const;
  expectMethods(secureContext.context as InternalContext, [...methods]);
  const server = new tls.Server({ ca: [] });
  let replaced = false;
  expect(isNativeContext(contextIn(server)), '_sharedCreds');
  onContextChange(server, () => () => (replaced = true));
  server.setSecureContext({ ca: [] });
  expect(replaced, '_sharedCreds');
}

function proveSelection(socket: InternalSocket, handle: TlsHandle, context: unknown): void {
  let selected: unknown;
  expect(NodeSocket.selectsContext(socket), '_SNICallback');
  handle.certCbDone = () => (selected = handle.sni_context);
  handle.oncertcb({ servername: 'probe' });
  expect(selected === context, 'sni_context');
}

function proveStream(socket: InternalSocket, node: NodeSocket): void {
  let writes = 0;
  node.gateWrites(() => writes++);
  socket.write('probe');
  expect(writes === 1, '_writeGeneric');
  expect(hasEnded(socket) === false, '_readableState.ended');
  expect(typeof socket._rejectUnauthorized === 'boolean', '_rejectUnauthorized');
  expectMethods(socket._handle as TlsHandle, [
    'readStart',
    'readStop',
    'enableCertCb',
    'setALPNProtocols',
  ]);
}

function proveOutcomes(socket: InternalSocket, handle: TlsHandle, node: NodeSocket): void {
  let closes = 0;
  expect(node.isSecure === false, '_secureEstablished');
  handle.onhandshakedone();
  expect(node.isSecure, '_secureEstablished');
  socket._secureEstablished = false;
  node.gateClose((close) => (closes++, close()));
  handle.onerror(new Error('probe'));
  expect(socket.destroyed && socket._closeAfterHandlingError, '_closeAfterHandlingError');
  // That flag puts the close off until the error has been emitted.
  expect(closes === 0, '_closeAfterHandlingError');
}

function proveSocket(secureContext: tls.SecureContext): void {
  const context = nativeContextOf(secureContext);
  let paired = false;
  const Base = tls.TLSSocket as unknown as new (
    socket: undefined,
    options: object,
  ) => InternalSocket;
  class Probe extends Base {
    override _init(...args: unknown[]): void {
      super._init(...args);
      expect(NodeSocket.contextOf(this) === context, '_secureContext');
      paired = binding().attachConnection(binding().identifyContext(context), {}) > 0;
    }
  }
  const SNICallback: tls.TlsOptions['SNICallback'] = (_name, done) => done(null, secureContext);
  const options = { isServer: true, requestCert: true, secureContext, SNICallback };
  const socket = new Probe(undefined, options).on('error', () => {});
  try {
    const handle = socket._handle as TlsHandle;
    const node = new NodeSocket(socket);
    expect(paired, '_init');
    expect(node.isServer && node.requestsCertificate, '_tlsOptions');
    expect(handle._parentWrap === null, '_parentWrap');
    expectMethods(handle, [
      'certCbDone',
      'newSessionDone',
      'enableTrace',
      'setVerifyMode',
      'close',
    ]);
    expectMethods(handle, ['onclienthello', 'oncertcb', 'onhandshakestart', 'onread']);
    proveSelection(socket, handle, context);
    proveStream(socket, node);
    proveOutcomes(socket, handle, node);
  } finally {
    socket.destroy();
  }
}

export function changedInternal(problem: string, cause?: unknown): Error {
  const message = `tlscraft relies on an internal that differs in this Node, ${process.version}, or that other code has changed: ${problem}`;
  return codedError('UNSUPPORTED_RUNTIME', message, { cause });
}

let proven = false;

export function proveInternals(): void {
  if (proven) return;
  binding().watchConnections();
  try {
    const secureContext = bareContext();
    proveContexts(secureContext);
    proveSocket(secureContext);
  } catch (cause) {
    throw changedInternal(messageOf(cause), cause);
  }
  proven = true;
}
