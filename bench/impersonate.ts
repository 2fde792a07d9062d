import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { readTlsClientHello } from 'read-tls-client-hello';
import { capabilities, impersonate, parseClientHello } from 'tlscraft';
import { captureHello } from '../scripts/support/browsers';
import { fetchPackage } from '../scripts/support/packages';
import { interleave, reportMemoryGrowth, ROUNDS_FOR_CLOSE_TARGETS } from './support/pair';
import { medianRatio, report, timeInTurn } from './support/report';
import { fixture, stockClient } from './support/variant';

const ca = fixture('ca-cert.pem');
const chromeGroups = (): string =>
  capabilities().postQuantum ? '*X25519MLKEM768:*X25519:P-256:P-384' : 'X25519:P-256:P-384';

export const variants = {
  stock: {
    client: () => ({
      ...stockClient({ ecdhCurve: chromeGroups() }),
      ALPNProtocols: ['h2', 'http/1.1'],
    }),
  },
  chrome: { client: () => impersonate('chrome', { ca }).tlsOptions },
};

async function compareContexts(): Promise<void> {
  if (Number(process.versions.node.split('.')[0]) < 24) {
    return console.log('  tls-impersonate needs Node 24.15, so making a context is not compared');
  }
  // Fetched here, because installing it fails on an older Node.
  const peer: { impersonateFromClientHello(hello: unknown): unknown } = createRequire(__filename)(
    fetchPackage('tls-impersonate@0.1.0'),
  );
  const bytes = await captureHello('chromium');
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
  const samples = await interleave(
    'impersonate',
    ['stock', 'chrome'],
    { count: 48 },
    ROUNDS_FOR_CLOSE_TARGETS,
  );
  const ratio = (figure: Parameters<typeof samples>[1]): number =>
    medianRatio(samples('stock', figure), samples('chrome', figure));
  report(
    'chrome profile, handshake rate against stock',
    ratio(({ elapsed }) => elapsed),
    { min: 0.93 },
  );
  report(
    "the same by the client's CPU alone",
    ratio(({ client }) => client.cpu),
  );
  await compareContexts();
  await reportMemoryGrowth('impersonate', 'chrome');
}
