// Node's own engine and module folders do not exist, so we look where the platform keeps them.
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { codedError } from '../../base/errors';

type Kind = 'engine' | 'provider';

const SUFFIXES: Partial<Record<NodeJS.Platform, string>> = { win32: '.dll', darwin: '.dylib' };
const SUFFIX = SUFFIXES[process.platform] ?? '.so';
const DEBIAN_ARCHITECTURES: Partial<Record<NodeJS.Architecture, string>> = {
  x64: 'x86_64-linux-gnu',
  arm64: 'aarch64-linux-gnu',
};

function libraryFolders(): string[] {
  if (process.platform === 'win32') {
    const programs = process.env.ProgramFiles ?? 'C:\\Program Files';
    return ['OpenSSL', 'OpenSSL-Win64'].map((name) => join(programs, name, 'lib'));
  }
  if (process.platform === 'darwin') {
    const homebrew = ['/opt/homebrew', '/usr/local'];
    return [
      ...homebrew.flatMap((root) => [`${root}/lib`, `${root}/opt/openssl@3/lib`]),
      '/opt/local/lib',
    ];
  }
  const debian = DEBIAN_ARCHITECTURES[process.arch];
  const usual = ['/usr/lib64', '/usr/lib', '/usr/local/lib64', '/usr/local/lib'];
  return debian ? [`/usr/lib/${debian}`, ...usual] : usual;
}

function searchFolders(kind: Kind): string[] {
  const chosen = process.env[kind === 'engine' ? 'OPENSSL_ENGINES' : 'OPENSSL_MODULES'] ?? '';
  const name = kind === 'engine' ? 'engines-3' : 'ossl-modules';
  const usual = libraryFolders().map((folder) => join(folder, name));
  return [...chosen.split(delimiter).filter(Boolean), ...usual];
}

export function isPath(nameOrPath: string): boolean {
  return /[/\\]/.test(nameOrPath) || nameOrPath.endsWith(SUFFIX);
}

/** The real path of a module's file. */
export function findModule(kind: Kind, nameOrPath: string): string {
  const folders = searchFolders(kind);
  const names = [nameOrPath + SUFFIX, `lib${nameOrPath}${SUFFIX}`];
  const candidates = isPath(nameOrPath)
    ? [nameOrPath]
    : folders.flatMap((folder) => names.map((name) => join(folder, name)));
  const found = candidates.find((path) => existsSync(path));
  if (found) return realpathSync(found);
  throw codedError(
    kind === 'engine' ? 'ENGINE_NOT_FOUND' : 'PROVIDER_NOT_FOUND',
    isPath(nameOrPath)
      ? `There is no ${kind} at ${nameOrPath}`
      : `There is no ${kind} named ${nameOrPath}. Looked for ${names[0]} in ${folders.join(', ')}`,
  );
}

/** The modules in the search folders, by real path, without loading any. */
export function installedModules(kind: Kind): Map<string, string> {
  const names = new Map<string, string>();
  for (const folder of searchFolders(kind).filter((each) => existsSync(each))) {
    for (const file of readdirSync(folder)) {
      const path = join(folder, file);
      if (!file.endsWith(SUFFIX) || !existsSync(path)) continue;
      const real = realpathSync(path);
      if (!names.has(real) || real === path) names.set(real, file.slice(0, -SUFFIX.length));
    }
  }
  return names;
}

/** The real path of a library that is given by its path, or by the name of its file alone. */
export function findLibrary(nameOrPath: string): string | undefined {
  const candidates = /[/\\]/.test(nameOrPath)
    ? [nameOrPath]
    : libraryFolders().map((folder) => join(folder, nameOrPath));
  const found = candidates.find((path) => existsSync(path));
  return found && realpathSync(found);
}
