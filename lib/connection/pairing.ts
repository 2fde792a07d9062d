import { TLSSocket } from 'node:tls';
import { binding } from '../runtime/binding';
import type { InternalSocket, NativeContext, TlsHandle } from '../runtime/node-internals';
import { Connection } from './connection';
import { ContextState, type ContextFeature } from './context-state';

let started = false;
const warnedAbout = new WeakSet<ContextFeature>();

function warnOfDeadFeature(feature: ContextFeature): void {
  if (warnedAbout.has(feature)) return;
  warnedAbout.add(feature);
  process.emitWarning(
    `${feature.api} has no effect on a context that SNICallback, addContext or setKeyCert ` +
      'selects: Node takes only the certificate, key and CAs from it. Call it on the server.',
    { type: 'TlscraftWarning', code: 'TLSCRAFT_SNI_CONTEXT' },
  );
}

function adoptSelectedContext(
  connection: Connection,
  native: NativeContext | undefined,
  copy: () => void,
): void {
  const own = connection.handle._secureContext.context;
  if (!native || native === own) return copy();
  const undo: (() => void)[] = [];
  for (const feature of ContextState.find(own)?.features ?? []) {
    if (feature.active) feature.yieldToSni?.(connection, native);
  }
  for (const feature of ContextState.find(native)?.features ?? []) {
    if (!feature.active) continue;
    if (feature.attachThroughSni) feature.attachThroughSni(connection);
    else if (feature.lendTo) undo.push(feature.lendTo(connection));
    else warnOfDeadFeature(feature);
  }
  try {
    copy();
  } finally {
    for (const each of undo) each();
  }
}

/**
 * Node copies from the selected context now. If it found the context again at a second hello, it
 * would switch to it whole, and drop the extensions and settings of the server's own.
 */
function showSelectionOnce(handle: TlsHandle): void {
  let selected = handle.sni_context;
  const inUse = (native: NativeContext): unknown => ContextState.find(native)?.features.length;
  if (!selected || !(inUse(handle._secureContext.context) || inUse(selected))) return;
  const take = (): NativeContext | undefined => {
    const once = selected;
    selected = undefined;
    return once;
  };
  const put = (next: NativeContext): void => void (selected = next);
  Object.defineProperty(handle, 'sni_context', { configurable: true, get: take, set: put });
}

function watchContextSelection(connection: Connection): void {
  const { handle } = connection;
  const { certCbDone, setKeyCert } = handle;
  handle.certCbDone = () => {
    adoptSelectedContext(connection, handle.sni_context, () => {
      showSelectionOnce(handle);
      certCbDone.call(handle);
    });
  };
  if (!setKeyCert) return;
  handle.setKeyCert = (native) => {
    adoptSelectedContext(connection, native, () => setKeyCert.call(handle, native));
  };
}

function pair(socket: InternalSocket, handle: TlsHandle): void {
  const native = handle._secureContext.context;
  const context = ContextState.find(native);
  const selectsContext = Boolean(socket._SNICallback ?? socket._tlsOptions.ALPNCallback);
  if (!context?.features.length && !selectsContext) return;
  try {
    const connection = new Connection(socket, handle, context ?? ContextState.of(native));
    if (selectsContext) watchContextSelection(connection);
    for (const feature of context?.features ?? []) {
      if (feature.active) feature.attach?.(connection);
    }
  } catch (error) {
    // Going on would skip checks that the user asked for.
    socket.destroy(error as Error);
  }
}

/** From now on, gives a Connection to each new socket that may meet a context of ours. */
export function startPairing(): void {
  if (started) return;
  binding().watchConnections();
  const prototype = TLSSocket.prototype as InternalSocket;
  const nodeInit = prototype._init;
  prototype._init = function (...args) {
    nodeInit.apply(this, args);
    if (this._handle) pair(this, this._handle);
  };
  started = true;
}
