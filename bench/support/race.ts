// Runs variants at the same time, each with a server and a client process of its own. The servers
// share one core and the clients another, so that whatever disturbs one variant disturbs them all.
import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { CommandTable } from './child';
import { report } from './report';
import type { Commands, Load, Usage } from './side';
import type { VariantName } from './variants';

export type Role = 'server' | 'client';
export type Result = Record<Role, Usage>;

const CAN_PIN = spawnSync('taskset', ['-c', '1', 'true']).status === 0;
if (!CAN_PIN) console.log('Without taskset and two cores, the processes are not pinned');

/** A measured process, which runs `script` from this folder. */
export class Child<Table extends CommandTable> {
  private readonly child: ChildProcess;

  constructor(role: Role, script: string, scriptArguments: string[], flags: string[] = []) {
    const pin = CAN_PIN ? ['taskset', '-c', role === 'server' ? '0' : '1'] : [];
    const [command = '', ...args] = [
      ...pin,
      process.execPath,
      ...flags,
      join(__dirname, script),
      ...scriptArguments,
    ];
    this.child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    this.child.on('exit', (status) => {
      if (status !== 0)
        throw new Error(`The ${role} of ${scriptArguments[0]} ended with ${status}`);
    });
  }

  async ask<Name extends keyof Table>(
    command: Name,
    ...args: Parameters<Table[Name]>
  ): Promise<Awaited<ReturnType<Table[Name]>>> {
    this.child.send([command, ...args]);
    const [{ result }] = await once(this.child, 'message');
    return result;
  }

  async close(): Promise<void> {
    this.child.disconnect();
    await once(this.child, 'exit');
  }
}

export class Side extends Child<Commands> {
  constructor(variant: VariantName, role: Role, flags?: string[]) {
    super(role, 'side.js', [variant, role], flags);
  }
}

class Pair {
  readonly server: Side;
  readonly client: Side;

  constructor(variant: VariantName, flags?: string[]) {
    this.server = new Side(variant, 'server', flags);
    this.client = new Side(variant, 'client', flags);
  }

  async start(load: Load): Promise<void> {
    await this.client.ask('connect', { ...load, port: await this.server.ask('listen') });
  }

  async usage(): Promise<Result> {
    const [server, client] = await Promise.all([
      this.server.ask('usage'),
      this.client.ask('usage'),
    ]);
    return { server, client };
  }

  async close(): Promise<void> {
    await this.client.close();
    await this.server.close();
  }
}

/** Every variant keeps running until the slowest has made `count` connections, and as many to warm up. */
export async function race<const Names extends readonly VariantName[]>(
  names: Names,
  { count = 10_000, ...load }: Load & { count?: number } = {},
): Promise<{ [Index in keyof Names]: Result }> {
  const pairs = names.map((name) => new Pair(name));
  const everyPair = <T>(action: (pair: Pair) => Promise<T>): Promise<T[]> =>
    Promise.all(pairs.map(action));
  const round = async (): Promise<Result[]> => {
    await everyPair(({ client }) => client.ask('waitFor', count));
    return everyPair((pair) => pair.usage());
  };
  await everyPair((pair) => pair.start(load));
  await round();
  const results = await round();
  await everyPair((pair) => pair.close());
  return results as { [Index in keyof Names]: Result };
}

/** Connections for each second of CPU, against the baseline's, on the sides that have the feature. */
export function rate(ours: Result, baseline: Result, roles: Role[]): number {
  const cost = (result: Result): number => roles.reduce((sum, role) => sum + result[role].cpu, 0);
  return cost(baseline) / cost(ours);
}

const extraMemory = (ours: Result, stock: Result, roles: Role[]): number =>
  Math.max(...roles.map((role) => ours[role].peakMemory - stock[role].peakMemory));

export function reportNoise(again: Result, stock: Result, roles: Role[]): void {
  report('noise: stock against stock, rate', rate(again, stock, roles));
  report('noise: stock against stock, MiB of peak memory', extraMemory(again, stock, roles));
}

export function reportCost(
  name: string,
  ours: Result,
  stock: Result,
  roles: Role[],
  min = 0.95,
): void {
  report(`${name}, rate against stock`, rate(ours, stock, roles), { min });
  report(`${name}, MiB of peak memory over stock`, extraMemory(ours, stock, roles), { max: 20 });
}

/** Flat means within the allocator's noise. A leak of 100 bytes a connection would exceed it. */
export const FLAT = { max: 8 };
/** A young generation of fixed size keeps V8's own growth out of the figures for leaks. */
export const LEAK_FLAGS = ['--expose-gc', '--min-semi-space-size=16', '--max-semi-space-size=16'];

export async function reportMemoryGrowth(variant: VariantName): Promise<void> {
  if (process.env.BENCH_SKIP_MEMORY) return;
  const pair = new Pair(variant, LEAK_FLAGS);
  await pair.start({ concurrency: 8 });
  const after = async (count: number): Promise<number[]> => {
    await pair.client.ask('waitFor', count);
    return Promise.all([pair.server.ask('memory'), pair.client.ask('memory')]);
  };
  const early = await after(10_000);
  const late = await after(90_000);
  await pair.close();
  const growth = Math.max(...late.map((size, side) => size - (early[side] ?? NaN)));
  report('MiB of growth, 10,000 to 100,000 handshakes, worse side', growth, FLAT);
}
