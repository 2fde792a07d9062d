import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { report } from './report';
import type { Commands, Load, Usage } from './side';

export class Side {
  private readonly child: ChildProcess;

  constructor(suite: string, variant: string, role: 'server' | 'client') {
    // A young generation of fixed size keeps V8's own growth out of the memory figures.
    const execArgv = ['--expose-gc', '--min-semi-space-size=16', '--max-semi-space-size=16'];
    this.child = fork(join(__dirname, 'side.js'), [suite, variant, role], { execArgv });
    this.child.on('exit', (status) => {
      if (status !== 0) throw new Error(`The ${role} of ${variant} ended with ${status}`);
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
  private constructor(
    readonly server: Side,
    readonly client: Side,
    private readonly port: number,
  ) {}

  static async start(suite: string, variant: string): Promise<Pair> {
    const server = new Side(suite, variant, 'server');
    const client = new Side(suite, variant, 'client');
    const [port] = await Promise.all([server.ask('setUp'), client.ask('setUp')]);
    return new Pair(server, client, port);
  }

  async measure(load: Load): Promise<Sample> {
    await Promise.all([this.server.ask('start'), this.client.ask('start')]);
    const begin = performance.now();
    await this.client.ask('load', { ...load, port: this.port });
    const elapsed = (performance.now() - begin) * 1000;
    const [server, client] = await Promise.all([this.server.ask('stop'), this.client.ask('stop')]);
    return { server, client, elapsed };
  }

  close(): void {
    this.server.close();
    this.client.close();
  }
}

/**
 * Runs the variants in turn, in many short rounds, so that a change in the machine's speed hits
 * them alike. Each generation has new processes, since their speeds differ a little too.
 */
export async function interleave<Name extends string>(
  suite: string,
  names: Name[],
  load: Load,
  { generations = 4, rounds = 12, warmUp = 12 } = {},
): Promise<(name: Name, figure: (sample: Sample) => number) => number[]> {
  const samples = new Map(names.map((name) => [name, [] as Sample[]]));
  for (let generation = 0; generation < generations; generation++) {
    const pairs: [Name, Pair][] = [];
    for (const name of names) pairs.push([name, await Pair.start(suite, name)]);
    for (let round = -warmUp; round < rounds; round++) {
      for (const [name, pair] of pairs.reverse()) {
        const sample = await pair.measure(load);
        if (round >= 0) samples.get(name)?.push(sample);
      }
    }
    for (const [, pair] of pairs) pair.close();
  }
  return (name, figure) => samples.get(name)?.map(figure) ?? [];
}

/** Flat means within the allocator's noise. A leak of 100 bytes a connection would exceed it. */
export const FLAT = { max: 8 };

export async function reportMemoryGrowth(suite: string, variant: string): Promise<void> {
  const pair = await Pair.start(suite, variant);
  const after = async (count: number): Promise<number[]> => {
    await pair.measure({ count });
    return Promise.all([pair.server.ask('memory'), pair.client.ask('memory')]);
  };
  const early = await after(10_000);
  const late = await after(90_000);
  pair.close();
  const growth = Math.max(...late.map((bytes, side) => bytes - (early[side] ?? NaN)));
  report('MiB of growth, 10,000 to 100,000 handshakes, worse side', growth / 2 ** 20, FLAT);
}
