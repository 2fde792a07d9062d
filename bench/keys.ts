import { race, rate, reportMemoryGrowth } from './support/race';
import { report } from './support/report';

export async function run(): Promise<void> {
  const [stock, softhsm, signSync] = await race(['stock', 'softhsm', 'signSync']);
  report('SoftHSM, rate against stock', rate(softhsm, stock, ['server']), { min: 0.85 });
  report('signSync, rate against stock', rate(signSync, stock, ['server']), { min: 0.9 });

  const [busy, slow] = await race(['stock', 'slowSigner'], { concurrency: 200 });
  report('50 ms signer, 200 at once, rate against stock', rate(slow, busy, ['server']), {
    min: 0.7,
  });
  report('the same, p99 event-loop delay against stock', slow.server.delay / busy.server.delay, {
    max: 2,
  });

  const [large, offload] = await race(['stockLarge', 'offload']);
  report(
    'offloaded RSA-4096, event-loop time against stock',
    offload.server.loop / large.server.loop,
    { max: 1 / 3 },
  );
  await reportMemoryGrowth('promptSigner');
}
