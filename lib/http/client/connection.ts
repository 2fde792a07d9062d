import type { Socket } from 'node:net';
import { Exchange } from './exchange';
import { startTimer } from './limits';

/** What a connection tells its pool. */
export interface ConnectionEvents {
  /** It has room again, or no longer takes requests. */
  onChange(): void;
  onClosed(connection: HttpConnection): void;
  /** Takes back a request that got no answer. `isFree` if the connection has served others. */
  sendAgain(exchange: Exchange, error: Error, isFree: boolean): void;
}

export abstract class HttpConnection {
  abstract readonly isMultiplexed: boolean;
  /** False once it takes no new requests. */
  isOpen = true;
  /** Whether it was ever given a request. */
  wasUsed = false;
  readonly closed: Promise<void>;
  protected socketError: Error | undefined;
  private readonly idleTimer: NodeJS.Timeout;

  constructor(
    protected readonly socket: Socket,
    protected readonly events: ConnectionEvents,
    idleTimeout: number,
  ) {
    this.idleTimer = startTimer(idleTimeout, () => this.isIdle && this.close()).unref();
    socket.on('error', (error) => (this.socketError ??= error));
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    socket.on('close', () => {
      clearTimeout(this.idleTimer);
      this.isOpen = false;
      events.onClosed(this);
    });
  }

  protected abstract get isIdle(): boolean;
  abstract hasRoomFor(exchange: Exchange): boolean;
  abstract send(exchange: Exchange): void;

  close(): void {
    this.isOpen = false;
    this.socket.destroy();
  }

  protected onExchangeDone(): void {
    if (this.isIdle && !this.isOpen) this.close();
    else if (this.isIdle) this.idleTimer.refresh();
    this.events.onChange();
  }
}
