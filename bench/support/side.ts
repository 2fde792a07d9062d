// The servers or the clients of a suite's variants, driven by pair.ts. Arguments: suite, role.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import { stockClient, stockServer, type Variant } from './variant';

export interface Load {
  count: number;
  concurrency?: number;
  /** What each client uploads after its handshake. */
  megabytes?: number;
}

export interface Usage {
  /** Microseconds of CPU, on all threads. */
  cpu: number;
  /** Microseconds of CPU on the event loop's thread. Linux only. */
  loop: number;
  /** The 99th percentile of the event loop's delay, in milliseconds. */
  delay: number;
}

const [suite, role] = process.argv.slice(2);
const socketPrototype = tls.TLSSocket.prototype as unknown as { _init: unknown };
const nodeInit = socketPrototype._init;
let patchedInit = nodeInit;
const delays = monitorEventLoopDelay({ resolution: 5 });
// Time on the clock would also count waiting for a core that the thread pool has taken.
const mainThreadCpu = (): number =>
  process.platform === 'linux'
    ? parseInt(readFileSync('/proc/thread-self/schedstat', 'utf8')) / 1000
    : NaN;
const MEGABYTE = Buffer.alloc(2 ** 20);
let started = { cpu: process.cpuUsage(), loop: mainThreadCpu() };
const clients = new Map<string, tls.ConnectionOptions>();
let clientOptions: tls.ConnectionOptions | undefined;

async function connectOnce(port: number, megabytes: number): Promise<void> {
  const socket = tls.connect({
    port,
    host: '127.0.0.1',
    servername: 'localhost',
    ...clientOptions,
  });
  socket.setNoDelay().resume();
  await once(socket, 'secureConnect');
  for (let sent = 0; sent < megabytes; sent++) {
    if (!socket.write(MEGABYTE)) await once(socket, 'drain');
  }
  await once(socket.end(), 'close');
}

const commands = {
  async setUp(name: string): Promise<number> {
    const { variants } = (await import(`../${suite}.js`)) as { variants: Record<string, Variant> };
    const { server: makeServer = stockServer, client = stockClient } = variants[name] ?? {};
    if (role === 'client') {
      clients.set(name, await client());
      return 0;
    }
    const server = await makeServer();
    server.on('connection', (socket) => socket.setNoDelay());
    server.on('secureConnection', (socket: tls.TLSSocket) => socket.resume());
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }), 'listening');
    return (server.address() as AddressInfo).port;
  },

  start(name: string): void {
    // Stock variants run without the package's one patch.
    if (socketPrototype._init !== nodeInit) patchedInit = socketPrototype._init;
    socketPrototype._init = name.startsWith('stock') ? nodeInit : patchedInit;
    clientOptions = clients.get(name);
    delays.reset();
    delays.enable();
    started = { cpu: process.cpuUsage(), loop: mainThreadCpu() };
  },

  stop(): Usage {
    const { user, system } = process.cpuUsage(started.cpu);
    delays.disable();
    const loop = mainThreadCpu() - started.loop;
    return { cpu: user + system, loop, delay: delays.percentile(99) / 1e6 };
  },

  async load({
    port,
    count,
    concurrency = 16,
    megabytes = 0,
  }: Load & { port: number }): Promise<void> {
    let left = count;
    const lane = async (): Promise<void> => {
      while (left-- > 0) await connectOnce(port, megabytes);
    };
    await Promise.all(Array.from({ length: concurrency }, lane));
  },

  /** Calls a function that the suite exports. */
  async call(exported: string): Promise<void> {
    await ((await import(`../${suite}.js`)) as Record<string, () => unknown>)[exported]?.();
  },

  async memory(): Promise<number> {
    for (let round = 0; round < 4; round++) {
      await sleep(20);
      globalThis.gc?.();
    }
    return process.memoryUsage.rss();
  },
};

export type Commands = typeof commands;

process.on('disconnect', () => process.exit());
process.on('message', async ([command, argument]: [keyof Commands, never]) => {
  process.send?.({ result: await commands[command](argument) });
});
