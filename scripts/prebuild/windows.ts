import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { run } from '../support/build';
import { fetchNode, NODE_MAJORS } from '../support/packages';
import type { PrebuildTarget } from './targets';
import { compile, emptyWorkFolder, zig } from './toolchain';

/** The names in a PE file's export table. */
export function peExports(path: string): string[] {
  const file = readFileSync(path);
  const header = file.readUInt32LE(0x3c);
  const sections = header + 24 + file.readUInt16LE(header + 20);
  const offsetOf = (address: number): number => {
    let section = sections;
    while (address >= file.readUInt32LE(section + 12) + file.readUInt32LE(section + 8))
      section += 40;
    return address - file.readUInt32LE(section + 12) + file.readUInt32LE(section + 20);
  };
  const table = offsetOf(file.readUInt32LE(header + 24 + 112));
  const names = offsetOf(file.readUInt32LE(table + 32));
  return Array.from({ length: file.readUInt32LE(table + 24) }, (_, index) => {
    const start = offsetOf(file.readUInt32LE(names + 4 * index));
    return file.toString('latin1', start, file.indexOf(0, start));
  });
}

/** Only what the oldest and the newest Node both export, so that anything else fails to link. */
function makeImportLibrary({ arch }: PrebuildTarget, cwd: string): void {
  const [oldest = [], newest] = [NODE_MAJORS[0], NODE_MAJORS.at(-1)].map((major) =>
    peExports(fetchNode(major as number, 'win32', arch)),
  );
  const stillThere = new Set(newest);
  const names = oldest.filter((name) => stillThere.has(name) && /^\w+$/.test(name));
  writeFileSync(join(cwd, 'node.def'), ['LIBRARY node.exe', 'EXPORTS', ...names, ''].join('\n'));
  const machine = arch === 'x64' ? 'i386:x86-64' : 'arm64';
  run(zig(), ['dlltool', '-m', machine, '-d', 'node.def', '-l', 'node.lib'], { cwd });
}

/** Zig's unwinder marks its functions for export. A copy with those directives blanked does not. */
function withoutExports(linkArgument: string, cwd: string): string {
  if (!linkArgument.endsWith('unwind.lib')) return linkArgument;
  const library = readFileSync(resolve(cwd, linkArgument), 'latin1');
  const blanked = library.replace(/-export:\w+(,data)?/g, (directive) =>
    ' '.repeat(directive.length),
  );
  writeFileSync(join(cwd, 'unwind.lib'), blanked, 'latin1');
  return 'unwind.lib';
}

export async function buildForWindows(target: PrebuildTarget): Promise<string> {
  const cwd = emptyWorkFolder(target);
  makeImportLibrary(target, cwd);
  // Without Microsoft's macros, Node's OpenSSL headers silently pick a 32-bit configuration.
  const machine = target.arch === 'x64' ? ['-D_M_X64=100'] : ['-D_M_ARM64=1', '-DOPENSSL_NO_ASM'];
  const flags = [...machine, '-DNOMINMAX', '-DWIN32_LEAN_AND_MEAN'];
  const objects = await compile(target, cwd, flags, ['scripts/prebuild/delay_load.cc']);

  // `zig c++` has no flag for delay loading, so its link line is printed and run again with one.
  const link = [
    'c++',
    '-target',
    target.triple,
    '-O2',
    '-shared',
    '-s',
    ...objects,
    'node.lib',
    '-o',
    'tlscraft.node',
  ];
  const env = { ...process.env, ZIG_VERBOSE_LINK: '1' };
  const { status, stderr } = spawnSync(zig(), link, { cwd, env, encoding: 'utf8' });
  const line = stderr
    .split('\n')
    .findLast((each) => each.startsWith('lld-link') && each.includes('node.lib'));
  if (status !== 0 || !line) throw new Error(stderr);
  run(
    zig(),
    [
      ...line.split(' ').map((word) => withoutExports(word, cwd)),
      '-delayload:node.exe',
      '-OUT:tlscraft.node',
    ],
    { cwd },
  );
  return join(cwd, 'tlscraft.node');
}
