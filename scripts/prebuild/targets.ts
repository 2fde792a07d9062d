import { join } from 'node:path';
import { ROOT } from '../support/build';

export interface PrebuildTarget {
  name: string;
  platform: 'linux' | 'darwin' | 'win32';
  arch: 'x64' | 'arm64';
  libc?: 'glibc' | 'musl';
  /** Zig's name for it. */
  triple: string;
  /** Where node-gyp-build looks for it. */
  binary: string;
}

const SYSTEMS = [
  { platform: 'linux', libc: 'glibc', suffix: '', system: 'linux-gnu.2.28' },
  { platform: 'linux', libc: 'musl', suffix: '-musl', system: 'linux-musl' },
  { platform: 'darwin', libc: undefined, suffix: '', system: 'macos.11.0' },
  { platform: 'win32', libc: undefined, suffix: '', system: 'windows-gnu' },
] as const;

export const TARGETS: PrebuildTarget[] = SYSTEMS.flatMap(({ platform, libc, suffix, system }) =>
  (['x64', 'arm64'] as const).map((arch) => ({
    name: `${platform}-${arch}${suffix}`,
    platform,
    arch,
    libc,
    triple: `${arch === 'x64' ? 'x86_64' : 'aarch64'}-${system}`,
    binary: join(
      ROOT,
      'prebuilds',
      `${platform}-${arch}`,
      libc ? `tlscraft.${libc}.node` : 'tlscraft.node',
    ),
  })),
);

export const ENTRY_POINTS = ['napi_register_module_v1', 'node_api_module_get_api_version_v1'];

/** The targets with these names, or all of them for none. */
export function targetsNamed(names: string[]): PrebuildTarget[] {
  const known = TARGETS.map(({ name }) => name);
  if (names.some((name) => !known.includes(name))) {
    console.error(`The targets are: ${known.join(', ')}`);
    process.exit(2);
  }
  return TARGETS.filter(({ name }) => names.length === 0 || names.includes(name));
}
