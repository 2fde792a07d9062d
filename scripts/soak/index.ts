// Every feature at once, under load and abuse, on loopback: two cluster workers share a port, and
// each has a second server in a worker thread. Linux only, with SoftHSM and BoringSSL.
// Usage: npm run soak -- [CONNECTIONS] [--sanitize]
import assert from 'node:assert/strict';
import cluster, { type Worker as ClusterWorker } from 'node:cluster';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { FIXTURES } from '../../examples/support/fixtures';
import { createToken } from '../../examples/support/softhsm';
import { run } from '../support/build';
import { sanitizedEnvironment } from '../support/sanitizers';
import { startBoringSsl } from './boringssl';
import { runClients } from './clients';
import { startHttpServer } from './http';
import type { Ports, Tally, Usage } from './protocol';
import { startServer } from './server';

/** Allocators keep some freed memory. A leak of 400 bytes a connection would exceed this. */
const MAX_GROWTH = 12 * 2 ** 20;
const DEADLINE_MILLISECONDS = 30 * 60_000;

async function measure(): Promise<Usage> {
  // Long enough for the servers' own forced collections to run too.
  for (let round = 0; round < 5; round++) {
    await sleep(500);
    globalThis.gc?.();
  }
  return { rss: process.memoryUsage.rss(), descriptors: readdirSync('/proc/self/fd').length };
}

const startServers = async (): Promise<Ports> => ({
  tls: await startServer(),
  http: await startHttpServer(),
});

async function runClusterWorker(): Promise<void> {
  const thread = new Worker(__filename);
  const [[threadPort], port] = await Promise.all([once(thread, 'message'), startServers()]);
  process.on('message', async () => process.send?.(await measure()));
  process.on('disconnect', () => void thread.terminate().then(() => process.exit()));
  process.send?.([port, threadPort]);
}

async function runPrimary(total: number): Promise<void> {
  setTimeout(() => assert.fail('The soak run is past its deadline'), DEADLINE_MILLISECONDS).unref();
  createToken(FIXTURES, ['server']);
  const workers = [cluster.fork(), cluster.fork()];
  cluster.on('exit', (worker, status, signal) =>
    assert.ok(
      worker.exitedAfterDisconnect && status === 0,
      `A server ended with ${signal ?? status}`,
    ),
  );
  const answer = async <T>(worker: ClusterWorker): Promise<T> => (await once(worker, 'message'))[0];
  const ports = (await Promise.all(workers.map(answer<Ports[]>))).flat();
  const measureAll = (): Promise<Usage[]> =>
    Promise.all([
      measure(),
      ...workers.map((worker) => (worker.send('measure'), answer<Usage>(worker))),
    ]);

  const boringSsl = await startBoringSsl();
  const tally: Tally = {};
  const warmUp = Math.ceil(total * 0.3);
  await runClients({ ports, boringSsl }, warmUp, tally);
  const before = await measureAll();
  await runClients({ ports, boringSsl }, total - warmUp, tally);
  const after = await measureAll();
  boringSsl.stop();
  console.log(tally);
  assert.equal(Object.keys(tally).length, 10, 'Some kind of connection never happened');

  for (const [index, { rss, descriptors }] of after.entries()) {
    const early = before[index] as Usage;
    const mebibytes = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);
    console.log(
      `${index ? `server ${index}` : 'clients'}: ${mebibytes(early.rss)} to ${mebibytes(rss)} MiB, ${early.descriptors} to ${descriptors} descriptors`,
    );
    assert.ok(descriptors <= early.descriptors, 'Descriptors grew');
    // AddressSanitizer holds freed memory back on purpose. Its leak check, at exit, does this job.
    if (!process.env.ASAN_OPTIONS) assert.ok(rss - early.rss < MAX_GROWTH, 'Memory grew');
  }
  await Promise.all(workers.map((worker) => once(worker.disconnect(), 'exit')));
}

const [count = '100000'] = process.argv.slice(2).filter((word) => word !== '--sanitize');
if (!isMainThread) {
  void startServers().then((port) => parentPort?.postMessage(port));
} else if (cluster.isWorker) {
  void runClusterWorker();
} else if (globalThis.gc) {
  void runPrimary(Number(count));
} else {
  // A young generation of fixed size keeps V8's own growth out of the figures.
  const flags = [
    '--expose-gc',
    '--min-semi-space-size=4',
    '--max-semi-space-size=4',
    '-r',
    'ts-node/register',
  ];
  run(process.execPath, [...flags, __filename, count], {
    env: process.argv.includes('--sanitize') ? sanitizedEnvironment() : process.env,
  });
}
