import { binding } from '../runtime/binding';
import type { TlsHandle } from '../runtime/node-internals';
import type { Connection } from './connection';

// Shared, so that another copy of the package finds whom it takes the slot from.
const SLOT_HOLDER = Symbol.for('tlscraft.messageCallback');

type SharedHandle = TlsHandle & { [SLOT_HOLDER]?: object | true };

let ourCallback: object | undefined;

class MessageSlot {
  constructor(private readonly connection: Connection) {
    const { handle } = connection;
    const { enableTrace } = handle;
    const traceToo = (): void => {
      (handle as SharedHandle)[SLOT_HOLDER] = true;
      enableTrace.call(handle);
      this.take();
    };
    handle.enableTrace = traceToo;
    this.take();
  }

  private take(): void {
    const handle: SharedHandle = this.connection.handle;
    if (!binding().takeMessageSlot(this.connection.id, handle[SLOT_HOLDER])) {
      process.emitWarning(
        'enableTrace prints nothing on this platform for a socket that tlscraft observes. ' +
          'Use onHandshakeMessage.',
        { type: 'TlscraftWarning', code: 'TLSCRAFT_NO_TRACE' },
      );
    }
    handle[SLOT_HOLDER] = ourCallback ??= binding().messageCallback();
  }
}

/** Gives OpenSSL's message callback to the connection's observers, and keeps Node's trace working. */
export function observeMessages(connection: Connection): void {
  if (!connection.state(MessageSlot)) connection.setState(new MessageSlot(connection));
}
