import { createRequire } from 'node:module';
import { join } from 'node:path';
import { codedError, messageOf } from '../base/errors';

// This file runs as part of dist/bundle.js.
const PACKAGE_ROOT = join(__dirname, '..');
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

export function loadAddon(): unknown {
  const foreign = foreignRuntime();
  if (foreign) {
    throw codedError(
      'UNSUPPORTED_RUNTIME',
      `tlscraft needs Node with OpenSSL. This is ${foreign}.`,
    );
  }
  const load = createRequire(__filename);
  let path: string;
  try {
    path = (load('node-gyp-build') as { path(root: string): string }).path(PACKAGE_ROOT);
  } catch (cause) {
    const message = `tlscraft has no binary for ${describeRuntime()}. ${BUILD_ADVICE}`;
    throw codedError('NO_BINARY', message, { cause });
  }
  try {
    return load(path);
  } catch (cause) {
    const message = `tlscraft's binary does not load on ${describeRuntime()}: ${messageOf(cause)}.`;
    throw codedError('UNSUPPORTED_RUNTIME', `${message} ${BUILD_ADVICE}`, { cause });
  }
}
