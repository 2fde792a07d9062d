import { join } from 'node:path';
import { run } from '../support/build';
import type { PrebuildTarget } from './targets';
import { compile, emptyWorkFolder, zig } from './toolchain';

const HIDE_EVERYTHING = [
  '-fvisibility-inlines-hidden',
  '-fvisibility-global-new-delete=force-hidden',
  '-D_LIBCPP_DISABLE_VISIBILITY_ANNOTATIONS',
];

/** On Linux, node-gyp writes only Linux makefiles, so Zig is called directly. */
export async function buildForMacOs(target: PrebuildTarget): Promise<string> {
  const cwd = emptyWorkFolder(target);
  const objects = await compile(target, cwd, HIDE_EVERYTHING, ['scripts/prebuild/private_new.cc']);
  const linking = [
    '-shared',
    '-s',
    '-undefined',
    'dynamic_lookup',
    '-Wl,-dead_strip',
    '-Wl,-install_name,tlscraft.node',
  ];
  run(
    zig(),
    ['c++', '-target', target.triple, '-O2', ...linking, ...objects, '-o', 'tlscraft.node'],
    { cwd },
  );
  // Zig's linker keeps the local symbols, a quarter of the file. LLVM 14 and later sign it again.
  // Exports stay in their trie. `-x` would also drop what the table of indirect symbols points to.
  run('llvm-strip', ['--strip-all', '--keep-undefined', 'tlscraft.node'], { cwd });
  return join(cwd, 'tlscraft.node');
}
