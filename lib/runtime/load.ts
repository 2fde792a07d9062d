import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { constants } from 'node:os';
import { basename, join, toNamespacedPath } from 'node:path';
import { codedError, messageOf } from '../base/errors';

const BUILD_ADVICE = 'Build one with: npm rebuild tlscraft --build-from-source';

function describeRuntime(): string {
  const { platform, arch, version } = process;
  if (platform !== 'linux') return `${platform}-${arch}, Node ${version}`;
  const report = process.report.getReport() as { header?: { glibcVersionRuntime?: string } };
  const glibc = report.header?.glibcVersionRuntime;
  return `${platform}-${arch} (${glibc ? `glibc ${glibc}` : 'musl'}), Node ${version}`;
}

/** These run Node's API on another TLS library, so there is no OpenSSL object to reach. */
function foreignRuntime(): string | undefined {
  if (process.versions.electron) return 'Electron, which uses BoringSSL';
  if (process.versions.bun) return 'Bun, which uses BoringSSL';
  if (process.versions.deno) return 'Deno, which uses rustls';
  if (!process.versions.openssl) return 'a Node built without OpenSSL';
  return undefined;
}

/** This file runs as part of dist/bundle.js, unless a bundler has moved it. */
const packageRoot = (): string => join(__dirname, '..');

function isBundled(): boolean {
  try {
    const manifest = readFileSync(join(packageRoot(), 'package.json'), 'utf8');
    return (JSON.parse(manifest) as { name?: string }).name !== 'tlscraft';
  } catch {
    return true;
  }
}

function bundledError(cause?: unknown): Error {
  const advice =
    'Mark the package external, as with --external:tlscraft, and install it beside the bundle';
  return codedError(
    'NO_BINARY',
    `This copy of tlscraft is bundled, and cannot find its files. ${advice}`,
    { cause },
  );
}

export function loadDependency(name: string): unknown {
  try {
    return createRequire(__filename)(name);
  } catch (cause) {
    throw isBundled() ? bundledError(cause) : cause;
  }
}

function findBinary(): string {
  try {
    return (loadDependency('node-gyp-build') as { path(root: string): string }).path(packageRoot());
  } catch (cause) {
    if (isBundled()) throw bundledError(cause);
    const message = `tlscraft has no binary for ${describeRuntime()}. ${BUILD_ADVICE}`;
    throw codedError('NO_BINARY', message, { cause });
  }
}

/** Another major may have dropped a function, whose first call would end the process. */
function loadWithEverySymbol(path: string): unknown {
  const { dlopen } = (createRequire(__filename)('node:os') as { constants: typeof constants })
    .constants;
  const addon = { exports: {} };
  // Windows has no such flag.
  process.dlopen(addon, toNamespacedPath(path), dlopen.RTLD_NOW ?? 0);
  return addon.exports;
}

export function loadAddon(): unknown {
  const foreign = foreignRuntime();
  if (foreign) {
    throw codedError(
      'UNSUPPORTED_RUNTIME',
      `tlscraft needs Node with OpenSSL. This is ${foreign}.`,
    );
  }
  const path = findBinary();
  // From inside a bundle, the search may end at the application's own addon.
  if (!basename(path).includes('tlscraft') && isBundled()) throw bundledError();
  try {
    return process.versions.openssl.startsWith('3.')
      ? createRequire(__filename)(path)
      : loadWithEverySymbol(path);
  } catch (cause) {
    const message = `tlscraft's binary does not load on ${describeRuntime()}: ${messageOf(cause)}.`;
    throw codedError('UNSUPPORTED_RUNTIME', `${message} ${BUILD_ADVICE}`, { cause });
  }
}
