// From a socket or a request that the user passes in, to its connection.
import { Stream } from 'node:stream';
import type { Server } from 'node:tls';
import { codedError } from '../base/errors';
import { wrongType } from '../base/validate';
import { Connection } from './connection';
import { ContextState } from './context-state';

const CONNECTION = Symbol('tlscraft connection');

/** A socket, or a request or response of `http`, `http2` or a framework on top of them. */
export type SocketOrRequest = Stream | { readonly raw: Stream } | { readonly req: Stream };

interface Holder {
  [CONNECTION]?: Connection;
  raw?: Holder;
  req?: Holder;
  stream?: Holder;
  session?: Holder;
  socket?: Holder | null;
}

/** From a framework's reply to an HTTP/2 socket is the longest way. */
const MAX_STEPS = 4;

function search(holder: Holder | null | undefined, steps = MAX_STEPS): Connection | undefined {
  if (typeof holder !== 'object' || holder === null || steps < 0) return undefined;
  let found = holder[CONNECTION];
  for (const link of ['stream', 'socket', 'session', 'raw', 'req'] as const) {
    found ??= search(holder[link], steps - 1);
  }
  return found;
}

export function connectionOf(socket: SocketOrRequest): Connection | undefined {
  const { raw, req } = (socket instanceof Stream ? { raw: socket } : (socket ?? {})) as Holder;
  if (!((raw ?? req) instanceof Stream))
    throw wrongType('socket', 'a TLS socket or a request', socket);
  return search(socket as Holder);
}

const watchedServers = new WeakSet<Server>();

/** An HTTP/2 stream forgets its session when it finishes, which is when loggers ask. */
function markStream(stream: Holder): void {
  stream[CONNECTION] = search(stream.session);
}

/** Returns the socket's connection to an address that it has given up on, if any. */
export function makeFindable(connection: Connection): Connection | undefined {
  const socket = connection.socket as Holder;
  const earlier = socket[CONNECTION];
  socket[CONNECTION] = connection;
  return earlier;
}

export function makeStreamsFindable(server: Server | undefined): void {
  if (!server || watchedServers.has(server)) return;
  watchedServers.add(server);
  server.prependListener('stream', markStream);
}

/** For what needs the socket's SSL object, which can only be found while the socket is made. */
export function trackedConnectionOf(socket: SocketOrRequest, api: string): Connection {
  const connection = connectionOf(socket);
  if (connection && ContextState.find(connection.node.context)?.features.length) return connection;
  throw codedError(
    'NOT_TRACKED',
    `${api} needs a socket of a server or context that tlscraft already knew. Call trackClientHellos on it first`,
  );
}
