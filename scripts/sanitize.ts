// Builds the addon with AddressSanitizer and UBSan, apart from the normal build, and runs the
// suite on it. Linux and GCC only. Usage: npm run test:sanitize -- [mocha's options]
import { run } from './support/build';
import { sanitizedEnvironment } from './support/sanitizers';

run(process.execPath, ['node_modules/mocha/bin/mocha.js', ...process.argv.slice(2)], {
  env: sanitizedEnvironment(),
});
