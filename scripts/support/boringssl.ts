// A small server on Debian's BoringSSL, which has ALPS and ECH.
import { mkdirSync, renameSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { toHelloSpec, type HelloSpec } from 'tlscraft';
import { isStale, ROOT, run } from './build';

export const BORINGSSL_HEADERS = '/usr/include/android';
/** The sanitizer's runtime is for our addon, not for other programs. */
export const UNSANITIZED = { ...process.env, LD_PRELOAD: undefined };

/** Compiles it if need be, and gives its path. */
export function boringSslServer(): string {
  const source = join(ROOT, 'scripts', 'support', 'boringssl-server.cc');
  const program = join(ROOT, '.cache', 'boringssl-server');
  if (!isStale(program, [source])) return program;
  const libraries = `/usr/lib/${machine()}-linux-gnu/android`;
  // Two suites may be running at once.
  const draft = `${program}.${process.pid}`;
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  run(
    'g++',
    [
      source,
      '-o',
      draft,
      `-I${BORINGSSL_HEADERS}`,
      `-L${libraries}`,
      `-Wl,-rpath,${libraries}`,
      '-lssl',
      '-lcrypto',
    ],
    { env: UNSANITIZED },
  );
  renameSync(draft, program);
  return program;
}

/** That BoringSSL knows only the older code point of ALPS. */
export function chromeWithOldAlps(): HelloSpec {
  const spec = toHelloSpec('chrome');
  return {
    ...spec,
    extensions: spec.extensions.map((each) =>
      each.type === 17613 ? { ...each, type: 17513 } : each,
    ),
  };
}
