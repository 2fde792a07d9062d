// Checks the prebuilt binaries, and runs each one that this machine can run.
// Usage: npm run test:platforms -- [target ...]
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { targetsNamed } from '../prebuild/targets';
import { npm, ROOT, run } from '../support/build';
import { fetchNode } from '../support/packages';
import { checkBinary } from './binaries';

const env = { ...process.env, PREBUILDS_ONLY: '1' };
const SMOKE = join('test', 'smoke.js');

function underQemu(): void {
  for (const major of [20, 26]) {
    run(
      'qemu-aarch64',
      ['-L', '/usr/aarch64-linux-gnu', fetchNode(major, 'linux', 'arm64'), SMOKE],
      { env },
    );
  }
}

function underWine(): void {
  const WINEPREFIX = join(ROOT, '.cache', 'wine');
  mkdirSync(WINEPREFIX, { recursive: true });
  // The overrides keep wine from offering to download Mono and Gecko.
  const options = {
    env: { ...env, WINEPREFIX, WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml=' },
    cwd: ROOT,
  };
  run('wine', ['winecfg', '-v', 'win10'], { ...options, stdio: 'ignore' });
  const node = fetchNode(22, 'win32', 'x64');
  const renamed = join(ROOT, '.cache', 'renamed.exe');
  copyFileSync(node, renamed);
  for (const executable of [node, renamed]) {
    // Node under wine cannot open an inherited pipe, so the output goes through a file.
    const command = 'wine "$0" "$1" >"$2" 2>&1 </dev/null; status=$?; cat "$2"; exit $status';
    run('bash', ['-c', command, executable, SMOKE, join(WINEPREFIX, 'output.txt')], options);
  }
  spawnSync('wineserver', ['--wait'], options);
}

const RUNNERS: Record<string, () => void> = {
  'linux-x64': () => npm(['run', 'test:matrix'], { env }),
  'linux-arm64': underQemu,
  'win32-x64': underWine,
};

for (const target of targetsNamed(process.argv.slice(2))) {
  checkBinary(target);
  RUNNERS[target.name]?.();
}
