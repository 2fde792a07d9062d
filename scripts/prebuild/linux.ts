import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NATIVE_SOURCES, ROOT, run } from '../support/build';
import { ENTRY_POINTS, type PrebuildTarget } from './targets';
import { emptyWorkFolder, nodeFolder, RELEASE_FLAGS, zig } from './toolchain';

/** Through prebuildify and node-gyp, with Zig as the compiler. Returns the binary's path. */
export function buildForLinux(target: PrebuildTarget): string {
  const cwd = emptyWorkFolder(target);
  for (const name of [...NATIVE_SOURCES, 'node_modules', 'package.json'])
    symlinkSync(join(ROOT, name), join(cwd, name));
  // Without it, Zig's C++ runtime would be exported too.
  const versionScript = join(cwd, 'exports.map');
  writeFileSync(versionScript, `{ global: ${ENTRY_POINTS.join('; ')}; local: *; };\n`);

  const { platform, arch, libc = '', triple } = target;
  const tags = ['--platform', platform, '--arch', arch, '--libc', libc, '--tag-libc'];
  const bin = join(ROOT, 'node_modules', '.bin');
  run(
    join(bin, 'prebuildify'),
    ['--napi', '--quiet', '--target', '20.20.2', '--node-gyp', join(bin, 'node-gyp'), ...tags],
    {
      cwd,
      env: {
        ...process.env,
        CC: `${zig()} cc -target ${triple}`,
        CXX: `${zig()} c++ -target ${triple}`,
        CXXFLAGS: RELEASE_FLAGS.join(' '),
        LDFLAGS: `-s -Wl,--gc-sections -Wl,--version-script=${versionScript}`,
        JOBS: 'max',
        npm_config_nodedir: nodeFolder(),
      },
    },
  );
  return join(cwd, 'prebuilds', `${platform}-${arch}`, `tlscraft.${libc}.node`);
}
