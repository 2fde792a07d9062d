// What can be known of a binary without running it. Needs LLVM's tools.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { ENTRY_POINTS, type PrebuildTarget } from '../prebuild/targets';
import { peExports } from '../prebuild/windows';
import { ROOT } from '../support/build';
import { fetchNode } from '../support/packages';

/** The first release of Node 20 that npm has for each platform, where that is not 20.0.0. */
const OLDEST_NODE: Record<string, string> = {
  'win32-x64': '20.10.0',
  'win32-arm64': '20.20.2',
  'darwin-arm64': '20.11.1',
};

/** Zig's linker puts the image's own address under these names, and has no way to hide them. */
const MACH_O_MARKERS = ['_mh_dylib_header', '__dso_handle'];

const tool = (name: string, ...args: string[]): string =>
  execFileSync(`llvm-${name}`, args, { encoding: 'utf8', maxBuffer: 2 ** 28, stdio: 'pipe' });

const lines = (text: string): string[] => text.split('\n').filter(Boolean);

function exportsOf({ platform }: PrebuildTarget, path: string): string[] {
  if (platform === 'win32') return peExports(path);
  if (platform === 'linux') return lines(tool('nm', '-Dj', '--defined-only', path));
  const trie = [...tool('objdump', '--macho', '--exports-trie', path).matchAll(/^0x\w+ +_(\S+)/gm)];
  if (trie.length > 0) return trie.map(([, name = '']) => name);
  // LLVM 14 does not find the trie of a newer Node, whose symbol table has the same names.
  return lines(tool('nm', '-gj', '--defined-only', path)).map((name) => name.slice(1));
}

/** What the binary expects of Node, as against the system's libraries. */
function importsFromNode({ platform, libc, binary }: PrebuildTarget): string[] {
  if (platform === 'win32') {
    const [, delayed = ''] = tool('readobj', '--coff-imports', binary).split(
      /DelayImport \{\s+Name: node\.exe/,
    );
    return [...delayed.matchAll(/Symbol: (\w+)/g)].map(([, name = '']) => name);
  }
  if (platform === 'darwin') {
    const flat = /flat-namespace +_(\w+)/g;
    const binds = tool('objdump', '--macho', '--bind', '--lazy-bind', binary);
    return [...binds.matchAll(flat)].map(([, name = '']) => name);
  }
  const strong = lines(tool('nm', '-Du', binary)).filter((line) => line.includes(' U '));
  const names = strong.map((line) => line.trim().slice(2));
  // glibc's symbols carry a version. musl's do not, and are the ones in lower case.
  return names.filter((name) =>
    libc === 'glibc' ? !name.includes('@') : /^(napi_|node_|[di]2[di]_|[A-Z])/.test(name),
  );
}

function checkLinuxDependencies({ binary, libc }: PrebuildTarget): void {
  const dynamic = tool('readelf', '--dynamic', '--version-info', '--sections', binary);
  assert.doesNotMatch(dynamic, /libstdc\+\+|libgcc|BIND_NOW|\.symtab|\.debug_/);
  const minors = [...dynamic.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
  assert.ok(
    libc === 'musl' ? minors.length === 0 : minors.length > 0 && Math.max(...minors) <= 28,
    `needs glibc 2.${Math.max(...minors)}`,
  );
}

/** macOS on arm64 kills a process that maps a page whose hash is not in the code directory. */
function checkCodeSignature(content: Buffer): void {
  const start = content.lastIndexOf(Buffer.from('fade0c02', 'hex'));
  assert.ok(start > 0, 'has no code signature');
  const directory = content.subarray(start);
  const signed = content.subarray(0, directory.readUInt32BE(32));
  const [hashesAt, pageSize] = [directory.readUInt32BE(16), 2 ** directory.readUInt8(39)];
  assert.ok(start - signed.length < 64, 'is not signed to its end');
  for (let page = 0; page * pageSize < signed.length; page++) {
    const bytes = signed.subarray(page * pageSize, (page + 1) * pageSize);
    assert.deepEqual(
      createHash('sha256').update(bytes).digest(),
      directory.subarray(hashesAt + 32 * page, hashesAt + 32 * (page + 1)),
      `page ${page} does not match its signature`,
    );
  }
}

export function checkBinary(target: PrebuildTarget): void {
  const { name, platform, arch, binary } = target;
  const content = readFileSync(binary);
  assert.ok(content.length < 1_000_000, `${name} has ${content.length} bytes`);
  for (const path of [ROOT, `${homedir()}/`, '.cache'])
    assert.ok(!content.includes(path), `${name} holds the path ${path}`);
  const exported = exportsOf(target, binary).filter((symbol) => !MACH_O_MARKERS.includes(symbol));
  assert.deepEqual(exported.sort(), ENTRY_POINTS);
  if (platform === 'linux') checkLinuxDependencies(target);
  if (name === 'darwin-arm64') checkCodeSignature(content);

  const imports = importsFromNode(target);
  assert.ok(imports.includes('SSL_CTX_add_custom_ext') && imports.includes('napi_create_function'));
  // npm has no Node for musl. The glibc build comes from the same sources.
  const versions = [OLDEST_NODE[`${platform}-${arch}`] ?? '20.0.0', '26'];
  for (const version of versions) {
    const offered = new Set(exportsOf(target, fetchNode(version, platform, arch)));
    assert.deepEqual(
      imports.filter((symbol) => !offered.has(symbol)),
      [],
      `${name} on Node ${version}`,
    );
    // These are looked up by name, and one of them must be there.
    const routes = [...offered].filter((symbol) =>
      /GetSSLCtx|External5Value|Value@External@/.test(symbol),
    );
    assert.ok(
      routes.some((symbol) => content.includes(`${symbol}\0`)),
      `${name} cannot reach an SSL_CTX on Node ${version}`,
    );
  }
  console.log(
    `${name}: ${content.length} bytes, ${imports.length} imports found in Node ${versions.join(' and ')}`,
  );
}
