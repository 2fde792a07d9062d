import {
  FLAT,
  LEAK_FLAGS,
  race,
  reportCost,
  reportMemoryGrowth,
  reportNoise,
  Side,
  type Role,
} from './support/race';
import { report } from './support/report';

const BOTH: Role[] = ['server', 'client'];

export async function run(): Promise<void> {
  const [stock, again, untouched, fixed, callbacks] = await race([
    'stock',
    'stock',
    'untouched',
    'static',
    'callbacks',
  ]);
  report(
    'stock Node, microseconds of CPU per handshake, both sides',
    stock.server.cpu + stock.client.cpu,
  );
  reportNoise(again, stock, BOTH);
  reportCost('untouched contexts', untouched, stock, BOTH, 0.99);
  reportCost('static extension', fixed, stock, BOTH);
  reportCost('add and parse on both sides', callbacks, stock, BOTH);
  if (process.env.BENCH_SKIP_MEMORY) return;
  await reportMemoryGrowth('callbacks');

  const side = new Side('stock', 'client', LEAK_FLAGS);
  await side.ask('churnContexts');
  const before = await side.ask('memory');
  await side.ask('churnContexts');
  report('MiB of growth over 10,000 contexts', (await side.ask('memory')) - before, FLAT);
  await side.close();
}
