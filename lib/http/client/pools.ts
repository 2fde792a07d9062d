// A client's pools, one for each origin that is in use, and the requests that are under way.
import { onAbort } from './aborts';
import { Exchange } from './exchange';
import { Hop } from './hop';
import { Pool, type PoolSettings } from './pool';

export class Pools {
  private readonly byOrigin = new Map<string, Pool>();
  private readonly exchanges = new Set<Exchange>();

  constructor(private readonly settings: PoolSettings) {}

  start(hop: Hop, signal: AbortSignal | undefined): Exchange {
    signal?.throwIfAborted();
    const exchange = new Exchange(hop, this.settings);
    const stopListening = signal && onAbort(signal, () => exchange.fail(signal.reason));
    this.exchanges.add(exchange);
    exchange.onOver = () => {
      this.exchanges.delete(exchange);
      stopListening?.();
    };
    this.send(exchange);
    return exchange;
  }

  async close(reason: unknown): Promise<void> {
    for (const exchange of this.exchanges) exchange.fail(reason);
    await Promise.all([...this.byOrigin.values()].map((pool) => pool.close()));
  }

  private send(exchange: Exchange): void {
    const { origin } = exchange.hop.url;
    let pool = this.byOrigin.get(origin);
    if (!pool) {
      pool = new Pool(new URL(origin), this.settings, {
        send: (again) => this.send(again),
        onEmpty: () => this.byOrigin.get(origin) === pool && this.byOrigin.delete(origin),
      });
      this.byOrigin.set(origin, pool);
    }
    pool.send(exchange);
  }
}
