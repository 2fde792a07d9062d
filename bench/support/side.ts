// The server or the client of one variant, driven by race.ts. Arguments: variant, role.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import { memory, serveCommands } from './child';
import {
  churnContexts,
  stockClient,
  stockServer,
  VARIANTS,
  type Variant,
  type VariantName,
} from './variants';

export interface Load {
  concurrency?: number;
  /** What each client uploads after its handshake. */
  megabytes?: number;
}

/** Since it was last asked for. */
export interface Usage {
  /** Microseconds of user and system time for each connection, on all threads. */
  cpu: number;
  /** Connections for each second on the clock. */
  perSecond: number;
  /** As `cpu`, on the event loop's thread. Linux only. */
  loop: number;
  /** The 99th percentile of the event loop's delay, in milliseconds. */
  delay: number;
  /** The process's largest resident size ever, in MiB. */
  peakMemory: number;
}

const variant: Variant = VARIANTS[process.argv[2] as VariantName];
const delays = monitorEventLoopDelay({ resolution: 5 });
const mainThreadCpu = (): number =>
  process.platform === 'linux'
    ? parseInt(readFileSync('/proc/thread-self/schedstat', 'utf8')) / 1000
    : NaN;
/** On Linux, maxRSS starts from that of the parent. */
const peakKibibytes = (): number =>
  process.platform === 'linux'
    ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1])
    : process.resourceUsage().maxRSS;
const MEGABYTE = Buffer.alloc(2 ** 20);
let connections = 0;
let since = {
  cpu: process.cpuUsage(),
  loop: mainThreadCpu(),
  connections,
  time: performance.now(),
};

async function connectOnce(options: tls.ConnectionOptions, megabytes: number): Promise<void> {
  const socket = tls.connect({ host: '127.0.0.1', servername: 'localhost', ...options });
  socket.setNoDelay().resume();
  await once(socket, 'secureConnect');
  for (let sent = 0; sent < megabytes; sent++) {
    if (!socket.write(MEGABYTE)) await once(socket, 'drain');
  }
  await once(socket.end(), 'close');
  connections++;
}

const commands = {
  async listen(): Promise<number> {
    const server = await (variant.server ?? stockServer)();
    server.on('connection', (socket) => socket.setNoDelay());
    server.on('secureConnection', (socket: tls.TLSSocket) => {
      connections++;
      // A client is ended in mid-connection when the run is over.
      socket.on('error', () => {}).resume();
    });
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }), 'listening');
    delays.enable();
    return (server.address() as AddressInfo).port;
  },

  /** Connects again and again, until the process is ended. */
  connect({ port, concurrency = 16, megabytes = 0 }: Load & { port: number }): void {
    const shared = (variant.client ?? stockClient)();
    const lane = async (): Promise<void> => {
      for (;;) await connectOnce({ port, ...(variant.eachConnection?.() ?? shared) }, megabytes);
    };
    for (let started = 0; started < concurrency; started++) void lane();
  },

  async waitFor(count: number): Promise<void> {
    for (const goal = connections + count; connections < goal;) await sleep(50);
  },

  usage(): Usage {
    const { user, system } = process.cpuUsage(since.cpu);
    const made = connections - since.connections;
    const usage = {
      cpu: (user + system) / made,
      perSecond: (1000 * made) / (performance.now() - since.time),
      loop: (mainThreadCpu() - since.loop) / made,
      delay: delays.percentile(99) / 1e6,
      peakMemory: peakKibibytes() / 1024,
    };
    delays.reset();
    since = {
      cpu: process.cpuUsage(),
      loop: mainThreadCpu(),
      connections,
      time: performance.now(),
    };
    return usage;
  },

  churnContexts,

  memory,
};

export type Commands = typeof commands;

serveCommands(commands);
