// Compiles lib/ into dist/: type declarations by tsc, and the code as one bundle, because loading
// sixty small files would add a third to Node's start-up.
const { build, buildSync } = require('esbuild');
const { chmodSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT, run } = require('./support/build');

const DIST = join(ROOT, 'dist');
/** Each public entry: its file in dist/, and its source. They share one bundle, and so one state. */
const ENTRIES = { index: './lib/index', pki: './lib/pki/index' };

/** @type {import('esbuild').BuildOptions} */
const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
};

/**
 * @param {string} contents
 * @param {string} file
 * @param {{ js: string }} [banner]
 */
function bundle(contents, file, banner) {
  buildSync({
    ...COMMON,
    stdin: { contents, resolveDir: ROOT },
    outfile: join(DIST, file),
    banner,
  });
}

rmSync(DIST, { recursive: true, force: true });
run(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json']);

const loaders = Object.entries(ENTRIES).map(
  ([name, source]) => `exports.${name} = () => require('${source}');`,
);
bundle(loaders.join('\n'), 'bundle.js');

for (const name of Object.keys(ENTRIES)) {
  // Spelt out, since that is how Node finds the names for `import`.
  const names = Object.keys(require(join(DIST, 'bundle.js'))[name]());
  const lines = names.map((each) => `exports.${each} = api.${each};`);
  writeFileSync(
    join(DIST, `${name}.js`),
    [`'use strict';`, `const api = require('./bundle.js').${name}();`, ...lines, ''].join('\n'),
  );
}

// The command line is a bundle of its own, so that library users do not load it.
const cli = "require('./lib/cli/main').main(process.argv.slice(2));";
bundle(cli, 'cli.js', { js: '#!/usr/bin/env node' });
chmodSync(join(DIST, 'cli.js'), 0o755);
rmSync(join(DIST, 'cli'), { recursive: true });

// So is tlscraft/http, which uses the package as any program would, and so shares its state.
void build({
  ...COMMON,
  entryPoints: ['lib/http/index.ts'],
  outfile: join(DIST, 'http.js'),
  plugins: [
    {
      name: 'root entry',
      setup: ({ onResolve }) =>
        onResolve({ filter: /^(\.\.\/)+index$/ }, () => ({ path: './index.js', external: true })),
    },
  ],
});
