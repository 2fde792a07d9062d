import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { npm, ROOT } from '../scripts/support/build';
import type { HttpCommands } from './support/http-side';
import { Child, FLAT, LEAK_FLAGS } from './support/race';
import { median, medianRatio, report } from './support/report';

const PEERS = join(ROOT, '.cache', 'http-peers');
const ROUNDS = 7;

const LOADS = [
  {
    title: 'kept-alive requests',
    path: '/small',
    count: 10_000,
    lanes: 16,
    share: true,
    targets: [1.5, undefined],
  },
  {
    title: 'new connections',
    path: '/close',
    count: 500,
    lanes: 4,
    share: false,
    targets: [2, undefined],
  },
  { title: 'bodies of 4 MiB', path: '/bulk', count: 60, lanes: 2, share: true, targets: [2, 2] },
];

const startClient = (name: string, flags?: string[]): Child<HttpCommands> =>
  new Child('client', 'http-side.js', [name, PEERS], flags);

export async function run(): Promise<void> {
  // Apart from the development install, since they are large.
  if (!existsSync(join(PEERS, 'node_modules')))
    npm([
      'install',
      '--prefix',
      PEERS,
      '--ignore-scripts',
      '--loglevel=error',
      'impit@0.14.5',
      'wreq-js@3.1.0',
    ]);
  const server = new Child<HttpCommands>('server', 'http-side.js', ['server', PEERS]);
  const origin = `https://localhost:${await server.ask('listen')}`;

  for (const { title, path, targets, ...load } of LOADS) {
    const sides = ['tlscraft', 'impit', 'wreq-js'].map((name) => ({
      name,
      child: startClient(name),
      seconds: [] as number[],
    }));
    for (let round = -2; round < ROUNDS; round++) {
      for (const { child, seconds } of sides) {
        const used = await child.ask('request', { url: origin + path, ...load });
        if (round >= 0) seconds.push(used);
      }
    }
    for (const { child } of sides) await child.close();
    const ours = sides[0]?.seconds ?? [];
    report(`${title}, for each second of CPU`, load.count / median(ours));
    for (const [index, { name, seconds }] of sides.slice(1).entries()) {
      const min = targets[index];
      report(
        `${title}, rate against ${name}`,
        medianRatio(seconds, ours),
        min ? { min } : undefined,
      );
    }
  }

  const client = startClient('tlscraft', LEAK_FLAGS);
  const after = async (count: number): Promise<number> => {
    await client.ask('request', { url: `${origin}/small`, count, lanes: 16, share: true });
    return client.ask('memory');
  };
  const early = await after(20_000);
  report('MiB of growth over 100,000 requests', (await after(100_000)) - early, FLAT);
  await client.close();
  await server.close();
}
