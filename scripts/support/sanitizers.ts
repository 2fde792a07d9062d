import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { buildAddon, NATIVE_SOURCES, ROOT } from './build';

/** Builds the instrumented addon, and returns an environment in which Node uses it. */
export function sanitizedEnvironment(): NodeJS.ProcessEnv {
  const folder = join(ROOT, '.cache', 'sanitize');
  mkdirSync(folder, { recursive: true });
  for (const name of [...NATIVE_SOURCES, 'node_modules']) {
    if (!existsSync(join(folder, name))) symlinkSync(join(ROOT, name), join(folder, name));
  }
  buildAddon(folder, ['--tlscraft_sanitize=true']);
  return {
    ...process.env,
    // node-gyp-build looks here instead of in the package.
    TLSCRAFT_PREBUILD: folder,
    LD_PRELOAD: execFileSync('gcc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
    // GCC 12 guesses the bounds of a module's thread-local storage, and a wrong guess crashes the leak check.
    ASAN_OPTIONS: 'detect_leaks=1:handle_segv=1:allow_user_segv_handler=1:intercept_tls_get_addr=0',
    LSAN_OPTIONS: `suppressions=${join(ROOT, 'scripts', 'support', 'leaks.supp')}:print_suppressions=0`,
    UBSAN_OPTIONS: 'print_stacktrace=1',
  };
}
