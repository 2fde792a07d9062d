import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { report } from './report';
import type { Commands, Load, Usage } from './side';

export class Side {
  private readonly child: ChildProcess;

  constructor(suite: string, role: 'server' | 'client') {
    // A young generation of fixed size keeps V8's own growth out of the memory figures.
    const execArgv = ['--expose-gc', '--min-semi-space-size=16', '--max-semi-space-size=16'];
    this.child = fork(join(__dirname, 'side.js'), [suite, role], { execArgv });
    this.child.on('exit', (status) => {
      if (status !== 0) throw new Error(`The ${role} of ${suite} ended with ${status}`);
    });
  }

  async ask<Name extends keyof Commands>(
    command: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    this.child.send([command, ...args]);
    const [{ result }] = await once(this.child, 'message');
    return result;
  }

  close(): void {
    this.child.disconnect();
  }
}

export interface Sample {
  server: Usage;
  client: Usage;
  /** Microseconds on the clock. */
  elapsed: number;
}

class Pair {
  readonly server: Side;
  readonly client: Side;
  private readonly ports = new Map<string, number>();

  constructor(suite: string) {
    this.server = new Side(suite, 'server');
    this.client = new Side(suite, 'client');
  }

  async setUp(variant: string): Promise<void> {
    this.ports.set(variant, await this.server.ask('setUp', variant));
    await this.client.ask('setUp', variant);
  }

  async measure(variant: string, load: Load): Promise<Sample> {
    await Promise.all([this.server.ask('start', variant), this.client.ask('start', variant)]);
    const begin = performance.now();
    await this.client.ask('load', { ...load, port: this.ports.get(variant) ?? 0 });
    const elapsed = (performance.now() - begin) * 1000;
    const [server, client] = await Promise.all([this.server.ask('stop'), this.client.ask('stop')]);
    return { server, client, elapsed };
  }

  close(): void {
    this.server.close();
    this.client.close();
  }
}

/** Enough to tell a few tenths of a percent apart, and for V8 to finish optimising. */
export const ROUNDS_FOR_CLOSE_TARGETS = 400;

/**
 * Runs the variants in turn, in many short rounds, so that a change in the machine's speed hits
 * them alike. They share processes, since two processes can differ by more than a target allows.
 */
export async function interleave<Name extends string>(
  suite: string,
  names: Name[],
  load: Load,
  rounds = 150,
): Promise<(name: Name, figure: (sample: Sample) => number) => number[]> {
  const samples = new Map(names.map((name) => [name, [] as Sample[]]));
  const pair = new Pair(suite);
  for (const name of names) await pair.setUp(name);
  // The rounds below zero warm the compiler up.
  for (let round = -rounds; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) {
      const sample = await pair.measure(name, load);
      if (round >= 0) samples.get(name)?.push(sample);
    }
  }
  pair.close();
  return (name, figure) => samples.get(name)?.map(figure) ?? [];
}

/** Flat means within the allocator's noise. A leak of 100 bytes a connection would exceed it. */
export const FLAT = { max: 8 };

export async function reportMemoryGrowth(suite: string, variant: string): Promise<void> {
  if (process.env.BENCH_SKIP_MEMORY) return;
  const pair = new Pair(suite);
  await pair.setUp(variant);
  const after = async (count: number): Promise<number[]> => {
    await pair.measure(variant, { count, concurrency: 8 });
    return Promise.all([pair.server.ask('memory'), pair.client.ask('memory')]);
  };
  const early = await after(10_000);
  const late = await after(90_000);
  pair.close();
  const growth = Math.max(...late.map((bytes, side) => bytes - (early[side] ?? NaN)));
  report('MiB of growth, 10,000 to 100,000 handshakes, worse side', growth / 2 ** 20, FLAT);
}
