import { randomUUID } from 'node:crypto';
import {
  accessSync,
  constants,
  createReadStream,
  lstatSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { CliError, EXIT, usageError, type Arguments } from './command';

const MAX_INPUT = 32 * 2 ** 20;

/** A file's bytes, or standard input's for "-". It stops early on an endless one. */
export async function readInput(path: string): Promise<Buffer> {
  if (path === '-' && process.stdin.readableEnded)
    throw usageError('Standard input can be read only once');
  if (path !== '-' && statSync(path, { throwIfNoEntry: false })?.isDirectory())
    throw new CliError(
      EXIT.file,
      `${path} is a directory. Name a file in it: tlscraft inspect lists them`,
    );
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of (path === '-'
    ? process.stdin
    : createReadStream(path)) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_INPUT)
      throw new CliError(EXIT.file, `${path} is larger than 32 MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Fails before any work is done, or any password asked for. */
export function checkOutput(args: Arguments, path: string): void {
  if (path === '' || path.endsWith('/') || path.endsWith(sep))
    throw usageError("The output must be a file's name");
  accessSync(dirname(path), constants.W_OK);
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing && !args.flag('force'))
    throw new CliError(EXIT.file, `${path} exists. Use --force to overwrite it`);
  if (existing && !existing.isFile())
    throw new CliError(EXIT.file, `${path} is not a regular file`);
}

const newFile = (isSecret: boolean) => ({ flag: 'wx', mode: isSecret ? 0o600 : 0o666 });

/** A new file, so that the old one's mode does not carry over, and a failure leaves it whole. */
export function replaceFile(path: string, content: string | Buffer, isSecret: boolean): void {
  const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
  try {
    writeFileSync(temporary, content, newFile(isSecret));
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

export function writeOutput(
  args: Arguments,
  path: string,
  content: string | Buffer,
  isSecret: boolean,
): void {
  if (args.flag('force')) replaceFile(path, content, isSecret);
  else writeFileSync(path, content, newFile(isSecret));
}
