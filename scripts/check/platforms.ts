// Checks the prebuilt binaries, and runs each one that this machine can run.
// Usage: npm run test:platforms -- [target ...]
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { targetsNamed, type PrebuildTarget } from '../prebuild/targets';
import { zig } from '../prebuild/toolchain';
import { buildFakeModule } from '../support/fake-token';
import { npm, ROOT, run } from '../support/build';
import { fetchNode } from '../support/packages';
import { checkBinary } from './binaries';

const env = { ...process.env, PREBUILDS_ONLY: '1' };
const SMOKE = join('test', 'smoke.js');

/** Gives the smoke test a PKCS#11 module for that platform. The paths are relative, for wine. */
function withModule({ name, triple }: PrebuildTarget): NodeJS.ProcessEnv {
  const SMOKE_FOLDER = join('.cache', 'smoke');
  rmSync(join(ROOT, SMOKE_FOLDER), { recursive: true, force: true });
  mkdirSync(join(ROOT, SMOKE_FOLDER), { recursive: true });
  const library = buildFakeModule(`fake-module-${name}.dll`, [
    zig(),
    'cc',
    '-target',
    triple,
    '-O1',
  ]);
  return { ...env, SMOKE_FOLDER, SMOKE_MODULE: relative(ROOT, library) };
}

function underQemu(target: PrebuildTarget): void {
  for (const major of [20, 26]) {
    run(
      'qemu-aarch64',
      ['-L', '/usr/aarch64-linux-gnu', fetchNode(major, 'linux', 'arm64'), SMOKE],
      { env: withModule(target) },
    );
  }
}

function underWine(target: PrebuildTarget): void {
  const WINEPREFIX = join(ROOT, '.cache', 'wine');
  mkdirSync(WINEPREFIX, { recursive: true });
  // The overrides keep wine from offering to download Mono and Gecko.
  const options = {
    env: {
      ...withModule(target),
      WINEPREFIX,
      WINEDEBUG: '-all',
      WINEDLLOVERRIDES: 'mscoree,mshtml=',
    },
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

const RUNNERS: Record<string, (target: PrebuildTarget) => void> = {
  'linux-x64': () => npm(['run', 'test:matrix'], { env }),
  'linux-arm64': underQemu,
  'win32-x64': underWine,
};

for (const target of targetsNamed(process.argv.slice(2))) {
  checkBinary(target);
  RUNNERS[target.name]?.(target);
}
