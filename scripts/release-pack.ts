// Builds the tarball for npm. Usage: npm run release:pack -- [npm pack's options]
import { relative } from 'node:path';
import { TARGETS } from './prebuild/targets';
import { isStale, NATIVE_SOURCES, npm, ROOT } from './support/build';

const sources = [...NATIVE_SOURCES, 'scripts/prebuild'];
const unfit = TARGETS.filter(({ binary }) => isStale(binary, sources));
for (const { binary } of unfit)
  console.error(`${relative(ROOT, binary)} is missing, or older than its sources`);
if (unfit.length > 0) {
  console.error(`Run: npm run prebuild -- ${unfit.map(({ name }) => name).join(' ')}`);
  process.exit(1);
}
npm(['pack', ...process.argv.slice(2)]);
