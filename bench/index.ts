// Usage: npm run bench -- [suite ...]. Exits with 1 if a figure misses its target.
import { cpus } from 'node:os';

const SUITES = [
  'extensions',
  'keys',
  'tokens',
  'hello',
  'waiting',
  'impersonate',
  'http',
  'pki',
  'growth',
  'startup',
];

async function main(): Promise<void> {
  const { version, versions } = process;
  console.log(
    `Node ${version}, OpenSSL ${versions.openssl}, ${cpus().length} x ${cpus()[0]?.model}`,
  );
  const chosen = process.argv.slice(2);
  for (const name of chosen.length > 0 ? chosen : SUITES) {
    if (!SUITES.includes(name)) throw new Error(`The suites are: ${SUITES.join(', ')}`);
    console.log(`\n${name}`);
    const suite = (await import(`./${name}.js`)) as { run(): Promise<void> };
    await suite.run();
  }
}

void main();
