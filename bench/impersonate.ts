import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { readTlsClientHello } from 'read-tls-client-hello';
import { impersonate, parseClientHello } from 'tlscraft';
import { captureHello } from '../scripts/support/browsers';
import { fetchPackage } from '../scripts/support/packages';
import { race, rate, reportCost, reportMemoryGrowth, reportNoise } from './support/race';
import { medianRatio, report, timeInTurn } from './support/report';

async function compareContexts(bytes: Buffer): Promise<void> {
  if (Number(process.versions.node.split('.')[0]) < 24) {
    return console.log('  tls-impersonate needs Node 24.15, so making a context is not compared');
  }
  // Fetched here, because installing it fails on an older Node.
  const peer: { impersonateFromClientHello(hello: unknown): unknown } = createRequire(__filename)(
    fetchPackage('tls-impersonate@0.1.0'),
  );
  const ourHello = parseClientHello(bytes);
  const theirHello = await readTlsClientHello(Readable.from([bytes], { objectMode: false }));
  // Batches that span several collections, so that each side pays for freeing its own contexts.
  const { ours, theirs } = await timeInTurn(1000, {
    ours: () => impersonate(ourHello),
    theirs: () => peer.impersonateFromClientHello(theirHello),
  });
  report(
    'contexts from a captured hello, rate against tls-impersonate',
    medianRatio(theirs, ours),
    { min: 1 },
  );
}

export async function run(): Promise<void> {
  const [stock, again, chrome] = await race(['stockLikeChrome', 'stockLikeChrome', 'chrome']);
  reportNoise(again, stock, ['client']);
  reportCost('chrome profile', chrome, stock, ['client']);

  const bytes = await captureHello('chromium');
  process.env.BENCH_HELLO = bytes.toString('hex');
  const [stockProxy, proxy] = await race(['stockProxy', 'proxy']);
  report('a context for each connection, rate against stock', rate(proxy, stockProxy, ['client']));
  report(
    'the same, MiB of peak memory over stock',
    proxy.client.peakMemory - stockProxy.client.peakMemory,
  );
  await compareContexts(bytes);
  await reportMemoryGrowth('chrome');
}
