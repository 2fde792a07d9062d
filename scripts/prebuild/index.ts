// Cross-compiles the addon into prebuilds/, on Linux x64. Usage: npm run prebuild -- [target ...]
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { buildForLinux } from './linux';
import { buildForMacOs } from './macos';
import { targetsNamed } from './targets';
import { buildForWindows } from './windows';

const BUILDERS = { linux: buildForLinux, darwin: buildForMacOs, win32: buildForWindows };

async function main(): Promise<void> {
  for (const target of targetsNamed(process.argv.slice(2))) {
    const binary = readFileSync(await BUILDERS[target.platform](target));
    mkdirSync(dirname(target.binary), { recursive: true });
    writeFileSync(target.binary, binary);
    console.log(`${target.name}: ${Math.round(binary.length / 1000)} kB`);
  }
}

void main();
