import { setTimeout as sleep } from 'node:timers/promises';
import { checkFields } from '../base/options';
import { checkBoolean } from '../base/validate';
import type { SocketOrRequest } from '../connection/lookup';
import { binding } from '../runtime/binding';
import { establishedConnectionOf, sendInOrder } from './established';

export interface UpdateKeysOptions {
  /** Asks the peer to change its keys too. */
  requestPeer?: boolean;
}

const RETRY_AFTER = 10;

const native = binding<{ updateKeys(connection: number, requestPeer: boolean): boolean }>;

/** Changes the keys that a TLS 1.3 socket sends with. What is written afterwards uses the new ones. */
export function updateKeys(socket: SocketOrRequest, options: UpdateKeysOptions = {}): void {
  checkFields(options, 'options', ['requestPeer']);
  const requestPeer = checkBoolean(options.requestPeer ?? false, 'requestPeer');
  const connection = establishedConnectionOf(socket, 'updateKeys');
  // OpenSSL cannot while the peer is in the middle of a message, or a signer is at work.
  const update = (): void => {
    if (!native().updateKeys(connection.id, requestPeer))
      connection.hold(
        sleep(RETRY_AFTER, undefined, { ref: false }),
        () => connection.socket.destroyed || update(),
      );
  };
  sendInOrder(connection, update);
}
