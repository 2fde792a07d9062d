// Makes a checkout ready to run: dependencies, the addon and dist/. Steps that are up to date are
// skipped. Plain JavaScript, because it runs before anything is installed.
const { existsSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { buildAddon, isStale, npm, ROOT, run } = require('./support/build');

function installDependencies() {
  const lock = readFileSync(join(ROOT, 'package-lock.json'), 'utf8');
  const stamp = join(ROOT, 'node_modules', '.installed-lock');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  console.log('Installing dependencies...');
  npm(['ci', '--ignore-scripts', '--include=dev', '--loglevel=error']);
  writeFileSync(stamp, lock);
}

function compileTypeScript() {
  if (
    !isStale('dist/cli.js', ['lib', 'scripts/compile.js', 'tsconfig.json', 'tsconfig.build.json'])
  )
    return;
  console.log('Compiling TypeScript...');
  run(process.execPath, ['scripts/compile.js']);
}

installDependencies();
buildAddon(ROOT);
compileTypeScript();
