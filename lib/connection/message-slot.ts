import { warnOnce } from '../base/warnings';
import { binding } from '../runtime/binding';
import { Connection } from './connection';

let ourCallback: object | undefined;

class MessageSlot {
  constructor(private readonly connection: Connection) {
    connection.node.onMessageSlotTaken(() => this.take());
    this.take();
  }

  private take(): void {
    const { id, node } = this.connection;
    if (!binding().takeMessageSlot(id, node.messageSlotHolder)) {
      warnOnce(
        'NO_TRACE',
        'enableTrace prints nothing on this platform for a socket that tlscraft observes. ' +
          'Use onHandshakeMessage.',
      );
    }
    node.messageSlotHolder = ourCallback ??= binding().messageCallback();
  }
}

/** Gives OpenSSL's message callback to the connection's observers, and keeps Node's trace working. */
export function observeMessages(connection: Connection): void {
  if (!connection.state(MessageSlot)) connection.setState(new MessageSlot(connection));
}
