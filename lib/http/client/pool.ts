// The connections to one origin, and the requests that wait for one.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { codedError } from '../../base/errors';
import { HttpConnection, type ConnectionEvents } from './connection';
import { Dialer } from './dialer';
import { Exchange } from './exchange';
import { Http1Connection } from './http1';
import { Http2Connection } from './http2';
import { MAX_RETRIES, type Timeouts } from './limits';
import type { HttpProfile } from './profile';

export interface PoolSettings extends Timeouts {
  dialer: Dialer;
  profile: HttpProfile;
  maxSockets: number;
}

export interface PoolOwner {
  /** Finds the origin's pool anew, since this one may have been dropped. */
  send(exchange: Exchange): void;
  onEmpty(): void;
}

export class Pool implements ConnectionEvents {
  private readonly connections = new Set<HttpConnection>();
  private readonly dials = new Set<AbortController>();
  private readonly queue = new Set<Exchange>();
  /** Until the server has shown that, requests wait for one connection, which may carry them all. */
  private speaksHttp1: boolean;

  constructor(
    private readonly origin: URL,
    private readonly settings: PoolSettings,
    private readonly owner: PoolOwner,
  ) {
    this.speaksHttp1 = origin.protocol === 'http:';
  }

  send(exchange: Exchange): void {
    this.queue.add(exchange);
    exchange.carrier = {
      cancel: () => {
        this.queue.delete(exchange);
        if (this.queue.size === 0) this.stopDialling();
      },
    };
    this.onChange();
  }

  sendAgain(exchange: Exchange, error: Error, isFree: boolean): void {
    exchange.carrier = undefined;
    if (isFree || exchange.retries++ < MAX_RETRIES) this.owner.send(exchange);
    else exchange.fail(error);
  }

  onChange(): void {
    for (const exchange of this.queue) {
      const connection = this.find((each) => each.hasRoomFor(exchange));
      if (!connection) break;
      this.queue.delete(exchange);
      try {
        connection.send(exchange);
      } catch (error) {
        connection.close();
        exchange.fail(error);
      }
    }
    if (this.queue.size === 0) return this.leaveIfEmpty();
    if (this.find((each) => each.isMultiplexed && each.isOpen)) return;
    const wanted = this.speaksHttp1
      ? Math.min(this.queue.size, this.settings.maxSockets - this.connections.size)
      : 1;
    while (this.dials.size < wanted) void this.dial();
  }

  onClosed(connection: HttpConnection): void {
    this.connections.delete(connection);
    // Or a server that hangs up after each handshake would be dialled without end.
    for (const exchange of connection.wasUsed ? [] : this.queue) {
      if (exchange.retries++ >= MAX_RETRIES)
        exchange.fail(codedError('FETCH_FAILED', 'The server closes each connection at once'));
    }
    this.onChange();
  }

  async close(): Promise<void> {
    this.stopDialling();
    for (const connection of this.connections) connection.close();
    await Promise.all([...this.connections].map(({ closed }) => closed));
  }

  private find(test: (connection: HttpConnection) => boolean): HttpConnection | undefined {
    for (const connection of this.connections) if (test(connection)) return connection;
    return undefined;
  }

  private async dial(): Promise<void> {
    const dial = new AbortController();
    this.dials.add(dial);
    let socket: Socket | undefined;
    try {
      socket = await this.settings.dialer.connect(this.origin, dial.signal);
      dial.signal.throwIfAborted();
      this.connections.add(this.speakOn(socket.unref()));
      this.dials.delete(dial);
    } catch (error) {
      socket?.destroy();
      if (!this.dials.delete(dial)) return;
      const waiting = [...this.queue];
      // On HTTP/1.1, the requests at the front have other dials to hope for.
      for (const exchange of this.speaksHttp1 ? waiting.slice(this.dials.size) : waiting)
        exchange.fail(error);
    }
    this.onChange();
  }

  private speakOn(socket: Socket): HttpConnection {
    const { profile, idleTimeout, dialer } = this.settings;
    const protocol = (socket as Partial<TLSSocket>).alpnProtocol || 'http/1.1';
    this.speaksHttp1 = protocol !== 'h2';
    if (protocol === 'h2') return new Http2Connection(socket, this, idleTimeout, profile);
    if (protocol.startsWith('http/1.'))
      return new Http1Connection(socket, this, idleTimeout, dialer.forwardingHeaders(this.origin));
    throw codedError(
      'ADVERTISED_ONLY',
      `The server picked protocol ${JSON.stringify(protocol)}, which the hello only advertised`,
    );
  }

  private stopDialling(): void {
    const dials = [...this.dials];
    this.dials.clear();
    for (const dial of dials) dial.abort();
    this.leaveIfEmpty();
  }

  private leaveIfEmpty(): void {
    if (this.connections.size + this.dials.size + this.queue.size === 0) this.owner.onEmpty();
  }
}
