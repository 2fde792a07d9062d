const { spawnSync } = require('node:child_process');
const { existsSync, readdirSync, statSync } = require('node:fs');
const { dirname, join, resolve } = require('node:path');

// By the package's name, since the benchmarks run a compiled copy of this file.
const ROOT = dirname(require.resolve('tlscraft/package.json'));
const NATIVE_SOURCES = ['src-native', 'binding.gyp'];

/**
 * Runs a program with its output shown, and exits if it fails.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
function run(command, args, options) {
  const { status, signal, error } = spawnSync(command, args, {
    cwd: ROOT,
    stdio: 'inherit',
    ...options,
  });
  if (status === 0) return;
  console.error(`${command} ${args.join(' ')} failed: ${error?.message ?? signal ?? status}`);
  process.exit(status || 1);
}

/**
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
function npm(args, options) {
  run('npm', args, { shell: process.platform === 'win32', ...options });
}

/**
 * @param {string} path A file or a folder.
 * @returns {number}
 */
function lastChange(path) {
  const stats = statSync(path);
  if (!stats.isDirectory()) return stats.mtimeMs;
  return Math.max(0, ...readdirSync(path).map((name) => lastChange(join(path, name))));
}

/**
 * @param {string} output
 * @param {string[]} inputs
 */
function isStale(output, inputs) {
  const path = resolve(ROOT, output);
  if (!existsSync(path)) return true;
  return inputs.some((input) => lastChange(resolve(ROOT, input)) > lastChange(path));
}

/**
 * Builds `folder`/build/Release/tlscraft.node, unless it is up to date.
 * @param {string} folder Holds binding.gyp.
 * @param {string[]} [gypArguments]
 */
function buildAddon(folder, gypArguments = []) {
  if (!isStale(join(folder, 'build/Release/tlscraft.node'), NATIVE_SOURCES)) return;
  console.log('Compiling the addon...');
  const gyp = [join(ROOT, 'node_modules/node-gyp/bin/node-gyp.js'), '--loglevel=error'];
  /** @type {import('node:child_process').SpawnSyncOptions} */
  const options = { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] };
  if (isStale(join(folder, 'build/config.gypi'), ['binding.gyp'])) {
    // Headers installed beside Node save a download.
    const prefix = dirname(dirname(process.execPath));
    const local = existsSync(join(prefix, 'include/node/node_api.h'));
    const settings = [
      ...(local ? [`--nodedir=${prefix}`] : []),
      `--tlscraft_werror=${Boolean(process.env.CI)}`,
    ];
    run(process.execPath, [...gyp, 'configure', ...settings, ...gypArguments], options);
  }
  run(process.execPath, [...gyp, 'build', '--jobs=max'], options);
}

module.exports = { ROOT, NATIVE_SOURCES, buildAddon, isStale, npm, run };
