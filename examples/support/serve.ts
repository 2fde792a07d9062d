import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

/** Listens on loopback, on $PORT or a free port, and exits cleanly when interrupted. */
export async function serve(server: Server): Promise<number> {
  await once(server.listen(Number(process.env.PORT ?? 0), '127.0.0.1'), 'listening');
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit());
  return (server.address() as AddressInfo).port;
}
