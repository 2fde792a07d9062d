// Installs the package as users do, in empty folders outside the checkout, and runs it.
// Needs the prebuild for this machine. Usage: npm run test:install
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { npm, ROOT, run } from '../support/build';

const scratch = mkdtempSync(join(tmpdir(), 'tlscraft-install-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

const devTool = (name: string): string => join(ROOT, 'node_modules', '.bin', name);
const which = (name: string): string => execFileSync('which', [name], { encoding: 'utf8' }).trim();
// Nothing of this npm run may leak into the installs, such as its node-gyp on the PATH.
const userEnvironment = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local)/.test(name),
    ),
  ),
  PATH: ['/usr/lib/ccache', ...(process.env.PATH?.split(':') ?? [])]
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  // The installs compile three times. The checkout's own build has the usual optimization.
  JOBS: 'max',
  CXXFLAGS: '-O0',
  CCACHE_DIR: join(scratch, 'ccache'),
  CCACHE_BASEDIR: scratch,
  CCACHE_NOHASHDIR: '1',
};

function pack(): string {
  npm(['pack', '--silent', '--ignore-scripts', '--pack-destination', scratch], { stdio: 'ignore' });
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const tarball = join(scratch, `tlscraft-${version}.tgz`);
  const expected =
    /^package\/(package\.json|(README|CHANGELOG)\.md|LICENSE|binding\.gyp|dist\/|src-native\/|prebuilds\/(README\.md|.*\.node)$)/;
  const files = execFileSync('tar', ['tzf', tarball], { encoding: 'utf8' }).trim().split('\n');
  assert.deepEqual(
    files.filter((file) => !expected.test(file)),
    [],
  );
  return tarball;
}

function install(name: string, args: string[], { compiles = false, env = {} }): string {
  console.log(`Installing: ${name}`);
  const cwd = join(scratch, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  const options = { cwd, env: { ...userEnvironment, ...env } };
  npm(['install', '--loglevel=error', ...args], options);
  assert.equal(
    existsSync(join(cwd, 'node_modules/tlscraft/build/Release/tlscraft.node')),
    compiles,
  );
  for (const file of ['smoke.js', 'fixtures'])
    cpSync(join(ROOT, 'test', file), join(cwd, file), { recursive: true });
  run(process.execPath, ['smoke.js'], options);
  run(join(cwd, 'node_modules', '.bin', 'tlscraft'), ['doctor'], { ...options, stdio: 'ignore' });
  return cwd;
}

function pathWithoutCompiler(): string {
  const folder = join(scratch, 'bin');
  mkdirSync(folder);
  for (const name of ['node', 'npm', 'sh']) symlinkSync(which(name), join(folder, name));
  return folder;
}

function checkTypes(cwd: string): void {
  const consumer = readFileSync(join(ROOT, 'test', 'consumer.ts'));
  for (const file of ['consumer.cts', 'consumer.mts', 'consumer.ts'])
    writeFileSync(join(cwd, file), consumer);
  const common = [
    '--strict',
    '--target',
    'es2022',
    '--types',
    'node',
    '--typeRoots',
    dirname(dirname(require.resolve('@types/node/package.json'))),
  ];
  run(devTool('tsc'), [...common, '--module', 'node16', 'consumer.cts', 'consumer.mts'], { cwd });
  run(
    devTool('tsc'),
    [...common, '--module', 'esnext', '--moduleResolution', 'bundler', '--noEmit', 'consumer.ts'],
    { cwd },
  );
  for (const file of ['consumer.cjs', 'consumer.mjs']) run(process.execPath, [file], { cwd });
}

const tarball = pack();
run(devTool('publint'), ['run', '--strict', tarball]);
run(devTool('attw'), ['--format', 'table-flipped', '--no-summary', tarball]);
checkTypes(
  install('prebuilt', ['--ignore-scripts', tarball], { env: { PATH: pathWithoutCompiler() } }),
);
install('prebuilt-with-scripts', [tarball], {});
install('from-source', [tarball], {
  compiles: true,
  env: { npm_config_build_from_source: 'true' },
});
install('from-git', [`git+${pathToFileURL(ROOT)}`], { compiles: true });
