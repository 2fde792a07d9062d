// What TLS 1.3's messages after the handshake have in common.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codedError } from '../base/errors';
import { Connection } from '../connection/connection';
import { trackedConnectionOf, type SocketOrRequest } from '../connection/lookup';
import { afterAnswers } from '../connection/waiting';

export function establishedConnectionOf(socket: SocketOrRequest, api: string): Connection {
  const connection = trackedConnectionOf(socket, api);
  if (connection.socket.destroyed || connection.socket.writableEnded)
    throw codedError('CLOSED', 'The socket is closed');
  if (!connection.node.isSecure)
    throw codedError('INVALID_STATE', `${api} needs a socket whose handshake has finished`);
  const protocol = connection.socket.getProtocol();
  if (protocol !== 'TLSv1.3')
    throw codedError(
      'UNSUPPORTED',
      `${api} needs TLS 1.3, and this connection has ${protocol}. Use socket.renegotiate`,
    );
  return connection;
}

/** Runs `send` outside OpenSSL, after what was written before and ahead of what is written next. */
export function sendInOrder(connection: Connection, send: () => void): void {
  const ready = nextTurn().then(
    () => new Promise<void>((resolve) => afterAnswers(connection, resolve)),
  );
  connection.hold(ready, () => connection.socket.destroyed || send());
}
