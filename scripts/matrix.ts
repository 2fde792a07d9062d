// Runs the suite on each supported Node, with the one binary that is already built.
// Usage: npm run test:matrix -- [version ...] [mocha's options]
import { run } from './support/build';
import { fetchNode, NODE_MAJORS } from './support/packages';

/** These still have OpenSSL 3.0 and much of Node 20's TLS, and many people run them. */
const EARLY_RELEASES = ['22.12.0', '24.4.0'];
/** These start many processes, and meet no internal of their own. */
const WITHOUT_SLOW = [
  'test/cli/*',
  'test/docs.test.ts',
  'test/examples.test.ts',
  'test/http/browsers.test.ts',
  'test/pkcs11/tokens.test.ts',
  'test/pki/{create,formats,read}.test.ts',
].flatMap((path) => ['--ignore', path]);
/** CI runs `npm test` on its own Node, and has time for the slow files on only one more. */
const MAJORS = NODE_MAJORS.map(String).filter(
  (major) => !process.env.CI || !process.versions.node.startsWith(`${major}.`),
);
const isSpared = (version: string): boolean =>
  EARLY_RELEASES.includes(version) ||
  (Boolean(process.env.CI) && version !== String(NODE_MAJORS.at(-1)));

const args = process.argv.slice(2);
const firstOption = args.findIndex((arg) => !/^[\d.]+$/.test(arg));
const chosen = firstOption < 0 ? args : args.slice(0, firstOption);

for (const version of chosen.length > 0 ? chosen : [...MAJORS, ...EARLY_RELEASES]) {
  const node = fetchNode(version);
  const spared = isSpared(version) ? WITHOUT_SLOW : [];
  run(node, ['--print', '`Node ${process.version}, OpenSSL ${process.versions.openssl}`']);
  run(node, ['node_modules/mocha/bin/mocha.js', ...spared, ...args.slice(chosen.length)]);
}
