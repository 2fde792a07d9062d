// Runs the suite on each supported Node, with the one binary that is already built.
// Usage: npm run test:matrix -- [major ...] [mocha's options]
import { run } from './support/build';
import { fetchNode, NODE_MAJORS } from './support/packages';

const args = process.argv.slice(2);
const firstOption = args.findIndex((arg) => !/^\d+$/.test(arg));
const majors = firstOption < 0 ? args : args.slice(0, firstOption);

for (const major of majors.length > 0 ? majors : NODE_MAJORS) {
  const node = fetchNode(major);
  run(node, ['--print', '`Node ${process.version}, OpenSSL ${process.versions.openssl}`']);
  run(node, ['node_modules/mocha/bin/mocha.js', ...args.slice(majors.length)]);
}
