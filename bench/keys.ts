import { createPrivateKey, sign, type KeyObject } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createExternalKey,
  loadEngine,
  usePrivateKey,
  type PrivateKey,
  type SignRequest,
} from 'tlscraft';
import { createToken, PIN, SOFTHSM_MODULE } from '../examples/support/softhsm';
import { interleave, reportMemoryGrowth, type Sample } from './support/pair';
import { median, medianRatio, report } from './support/report';
import { identity, stockServer, type Variant } from './support/variant';

const { cert, key: pem } = identity();
const key = createPrivateKey(pem);
const signNow = ({ hash, data }: SignRequest): Buffer => sign(hash, data, key);

function servedBy(
  makeKey: () => PrivateKey | KeyObject,
  options = { cert, offload: false },
): Variant {
  return {
    server() {
      const server = stockServer({});
      usePrivateKey(server, makeKey(), options);
      return server;
    },
  };
}

const large = identity('rsa4096');

export const variants = {
  stock: {},
  stockLarge: { server: () => stockServer(large) },
  softhsm: servedBy(() => {
    createToken('test/fixtures', ['server']);
    const engine = loadEngine('pkcs11', { commands: { MODULE_PATH: SOFTHSM_MODULE } });
    return engine.loadPrivateKey('pkcs11:object=server', { pin: PIN });
  }),
  signSync: servedBy(() => createExternalKey({ publicKey: cert, signSync: signNow })),
  prompt: servedBy(() =>
    createExternalKey({ publicKey: cert, sign: async (request) => signNow(request) }),
  ),
  slow: servedBy(() =>
    createExternalKey({ publicKey: cert, sign: (request) => sleep(50, request).then(signNow) }),
  ),
  offload: servedBy(() => createPrivateKey(large.key), { cert: large.cert, offload: true }),
};

export async function run(): Promise<void> {
  const elapsed = (sample: Sample): number => sample.elapsed;
  const serverCpu = (sample: Sample): number => sample.server.cpu;
  const quick = await interleave('keys', ['stock', 'softhsm', 'signSync'], { count: 48 }, 90);
  for (const [name, min] of [
    ['softhsm', 0.85],
    ['signSync', 0.9],
  ] as const) {
    report(
      `${name}, rate against stock`,
      medianRatio(quick('stock', elapsed), quick(name, elapsed)),
      { min },
    );
    report(
      `${name}, the same by the server's CPU alone`,
      medianRatio(quick('stock', serverCpu), quick(name, serverCpu)),
    );
  }

  const busy = await interleave('keys', ['stock', 'slow'], { count: 1500, concurrency: 200 }, 6);
  const delay = (sample: Sample): number => sample.server.delay;
  report(
    '50 ms signer, 200 at once, rate against stock',
    medianRatio(busy('stock', elapsed), busy('slow', elapsed)),
    { min: 0.7 },
  );
  report(
    'the same, p99 event-loop delay against stock',
    median(busy('slow', delay)) / median(busy('stock', delay)),
    { max: 2 },
  );

  const heavy = await interleave('keys', ['stockLarge', 'offload'], { count: 48 }, 15);
  const loop = (sample: Sample): number => sample.server.loop;
  report(
    'offloaded RSA-4096, event-loop time against stock',
    medianRatio(heavy('offload', loop), heavy('stockLarge', loop)),
    { max: 1 / 3 },
  );
  await reportMemoryGrowth('keys', 'prompt');
}
