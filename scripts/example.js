// Usage: npm run example -- NAME [arguments]
const { readdirSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT, run } = require('./support/build');

const [name = '', ...args] = process.argv.slice(2);
const names = readdirSync(join(ROOT, 'examples')).flatMap(
  (file) => /^(.*)\.ts$/.exec(file)?.[1] ?? [],
);
if (!names.includes(name)) {
  console.error(`Usage: npm run example -- NAME\nThe examples are: ${names.join(', ')}`);
  process.exit(2);
}
require('./setup');
run(process.execPath, ['-r', 'ts-node/register', `examples/${name}.ts`, ...args]);
