import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, messageOf } from '../base/errors';
import { readKeyMaterial, type KeyMaterial } from '../pki';
import { keysOf } from '../pki/oids';
import { Arguments, CliError, EXIT } from './command';
import { readInput } from './files';
import { readKeyFile } from './key-sources';
import { report, type Line } from './output';
import { hasSecretFile, hasSecretVariable } from './secrets';

const MAX_FILES = 10_000;
const NOUNS = {
  certificates: 'certificate',
  privateKeys: 'private key',
  publicKeys: 'public key',
  requests: 'request',
  crls: 'CRL',
} as const;

function contentsOf(material: KeyMaterial): string {
  const counts = keysOf(NOUNS).flatMap((part) => {
    const { length } = material[part];
    return length > 0 ? `${length} ${NOUNS[part]}${length > 1 ? 's' : ''}` : [];
  });
  const subject = material.certificates[0]?.subject?.split('\n').at(-1);
  return [material.format, ...counts, ...(subject ? [subject] : [])].join(', ');
}

/** It never asks for a password, and one that was given is tried on each file. */
async function describe(args: Arguments, path: string): Promise<string> {
  try {
    const stats = statSync(path);
    // Reading a pipe or a device might never end.
    if (!stats.isFile()) return stats.isDirectory() ? 'a directory' : 'not a regular file';
    const hasPassword = hasSecretFile(args, 'password') || hasSecretVariable('password');
    return contentsOf(
      hasPassword ? await readKeyFile(args, path) : readKeyMaterial(await readInput(path)),
    );
  } catch (error) {
    return hasCode(error, 'PASSWORD_REQUIRED')
      ? 'encrypted: it needs a password'
      : messageOf(error).replace(`${path}: `, '');
  }
}

export async function inspectDirectory(args: Arguments, directory: string): Promise<void> {
  const names = readdirSync(directory).sort();
  if (names.length > MAX_FILES)
    throw new CliError(EXIT.file, `${directory} has more than ${MAX_FILES} files`);
  const files = [];
  for (const name of names)
    files.push({ name, holds: await describe(args, join(directory, name)) });
  const width = Math.max(...names.map(({ length }) => length)) + 2;
  const lines = files.map(({ name, holds }): Line => [['bold', name.padEnd(width)], holds]);
  report(args, { files }, lines.length > 0 ? lines : [[`${directory} is empty`]]);
}
