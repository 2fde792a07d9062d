// Checks the package against outside test data. Usage: npm run conformance -- DIR
// CONTRIBUTING.md describes the folder.
import { resolve } from 'node:path';
import { helloCases } from './hellos';
import { impersonationCases } from './impersonation';
import { keyFileCases, pathCases } from './pki';
import type { Case } from './types';

async function main(folder: string): Promise<void> {
  const suites: Record<string, Case[]> = {
    fingerprints: helloCases(folder),
    impersonation: impersonationCases(folder),
    paths: pathCases(folder),
    'key-files': keyFileCases(folder),
  };
  console.log(`Node ${process.version}`);
  for (const [suite, cases] of Object.entries(suites)) {
    let failed = 0;
    for (const { name, check } of cases) {
      try {
        await check();
      } catch (error) {
        failed++;
        console.error(`${suite}, ${name}: ${String(error)}`);
      }
    }
    console.log(`${suite}: ${cases.length - failed} passed, ${failed} failed`);
    if (failed > 0 || cases.length === 0) process.exitCode = 1;
  }
}

const [folder] = process.argv.slice(2);
if (!folder) {
  console.error('Usage: npm run conformance -- DIR');
  process.exit(2);
}
void main(resolve(process.env.INIT_CWD ?? '.', folder));
