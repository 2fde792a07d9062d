import * as tls from 'node:tls';
import { warnIfSet } from '../base/options';
import { binding } from '../runtime/binding';
import { NodeSocket, onNewSockets } from '../runtime/node-socket';
import { proveInternals } from '../runtime/prove';
import { Connection } from './connection';
import { ContextState, type ContextFeature } from './context-state';
import { makeFindable, makeStreamsFindable } from './lookup';
import { observeMessages } from './message-slot';
import { watchContextSelection } from './selection';

/** Node reads these only to make a context, which it does not do when it is given one. */
const CONTEXT_OPTIONS = [
  'ca',
  'cert',
  'key',
  'pfx',
  'crl',
  'minVersion',
  'maxVersion',
  'secureProtocol',
  'secureOptions',
  'ecdhCurve',
  'sigalgs',
  'privateKeyEngine',
  'clientCertEngine',
  'allowPartialTrustChain',
] as const;

function warnOfContextOptions({ options }: NodeSocket): void {
  const because = 'beside secureContext. Give it to createSecureContext or impersonate';
  warnIfSet(options, CONTEXT_OPTIONS, because);
  // tls.connect fills in the default.
  if (options.ciphers !== tls.DEFAULT_CIPHERS) warnIfSet(options, ['ciphers'], because);
}

function attachFeatures(
  connection: Connection,
  features: readonly ContextFeature[],
  earlier: Connection | undefined,
): void {
  const { node } = connection;
  connection.guardWrites();
  binding().keepSummary(connection.id);
  observeMessages(connection);
  if (node.isServer) makeStreamsFindable(node.server);
  else node.onHandshakeStart(() => warnOfContextOptions(node));
  for (const feature of features) {
    if (earlier && feature.attachAgain) feature.attachAgain(connection, earlier);
    else if (feature.active) feature.attach?.(connection);
  }
}

function pair(socket: tls.TLSSocket): void {
  const native = NodeSocket.contextOf(socket);
  if (!native) return;
  const features = ContextState.find(native)?.features;
  const selectsContext = NodeSocket.selectsContext(socket);
  if (!features?.length && !selectsContext) return;
  try {
    const connection = new Connection(socket, ContextState.of(native).identity);
    const earlier = makeFindable(connection);
    if (selectsContext) watchContextSelection(connection);
    if (features?.length) attachFeatures(connection, features, earlier);
  } catch (error) {
    // Going on would skip checks that the user asked for.
    socket.destroy(error as Error);
  }
}

/** From now on, gives a Connection to each new socket that may meet a context of ours. */
export function startPairing(): void {
  proveInternals();
  onNewSockets(pair);
}
