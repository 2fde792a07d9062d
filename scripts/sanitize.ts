// Builds the addon with AddressSanitizer and UBSan, apart from the normal build, and runs the
// suite on it. Linux and GCC only. Usage: npm run test:sanitize -- [mocha's options]
import { run } from './support/build';
import { sanitizedEnvironment } from './support/sanitizers';

// These would take minutes here, and reach no native code that the others do not.
const WITHOUT_SLOW = [
  '--invert',
  '--grep',
  '^(examples|docs|tlscraft (command|ca|connect|fingerprint)|http: (fetch|connections|beside))',
];
const options = process.argv.length > 2 ? process.argv.slice(2) : WITHOUT_SLOW;

run(process.execPath, ['node_modules/mocha/bin/mocha.js', ...options], {
  env: sanitizedEnvironment(),
});
