// Secrets never come from the command line, which other users of the machine can read.
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { hasCode } from '../base/errors';
import { asWindows1252, decodeText, firstLine, NOT_UNICODE } from '../base/text';
import { CliError, EXIT, type Arguments, type Option } from './command';
import { readInput } from './files';
import { escapeText } from './output';

type Kind = 'password' | 'out-password' | 'pin';

const variableOf = (kind: Kind): string => `TLSCRAFT_${kind.toUpperCase().replace('-', '_')}`;

export function secretOption(kind: Kind, what: string): Record<string, Option> {
  return {
    [`${kind}-file`]: { value: 'FILE', help: `Holds ${what} (or set ${variableOf(kind)})` },
  };
}

/** Naming a password's file asks for encryption, or a key would lie unprotected unnoticed. */
export const hasSecretFile = (args: Arguments, kind: Kind): boolean =>
  args.text(`${kind}-file`) !== undefined;

export const hasSecretVariable = (kind: Kind): boolean => Boolean(process.env[variableOf(kind)]);

/** The ways to read what was given. Only a file that is not in Unicode has two. */
async function givenSecrets(args: Arguments, kind: Kind): Promise<(string | undefined)[]> {
  const file = args.text(`${kind}-file`);
  if (file === undefined) return [process.env[variableOf(kind)]];
  const bytes = await readInput(file);
  // A key may have been encrypted under the first, which loses the odd bytes.
  return [
    ...new Set(
      [String, asWindows1252].map((decodeOther) => firstLine(decodeText(bytes, decodeOther))),
    ),
  ];
}

const notUnicode = (kind: Kind): CliError =>
  new CliError(EXIT.secret, `The file of --${kind}-file ${NOT_UNICODE}`);

async function prompt(kind: Kind, questions: string[]): Promise<string[]> {
  if (!process.stdin.isTTY) {
    throw new CliError(
      EXIT.secret,
      `${questions[0]} is needed: give --${kind}-file, or set ${variableOf(kind)}`,
    );
  }
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: silence, terminal: true });
  const lines = terminal[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      process.stderr.write(`${escapeText(question)}: `);
      const line = await lines.next();
      process.stderr.write('\n');
      if (line.done) throw new CliError(EXIT.secret, 'Cancelled');
      answers.push(line.value);
    }
    return answers;
  } finally {
    terminal.close();
  }
}

/** Tries with what was given, and asks only if that turns out to be needed. */
export async function withSecret<T>(
  args: Arguments,
  kind: Kind,
  owner: string,
  attempt: (secret: string | undefined) => T | Promise<T>,
): Promise<T> {
  const [given, otherReading] = await givenSecrets(args, kind);
  // A PIN is never guessed at.
  if (otherReading !== undefined && kind === 'pin') throw notUnicode(kind);
  try {
    return await attempt(given);
  } catch (error) {
    if (otherReading !== undefined && hasCode(error, 'WRONG_PASSWORD')) {
      return (async () => attempt(otherReading))().catch((again: unknown) => {
        throw hasCode(again, 'WRONG_PASSWORD') ? notUnicode(kind) : again;
      });
    }
    if (!/^ERR_TLSCRAFT_(PASSWORD|PIN)_REQUIRED$/.test((error as { code?: string }).code ?? ''))
      throw error;
    const [secret] = await prompt(kind, [`The ${kind === 'pin' ? 'PIN' : 'password'} of ${owner}`]);
    return attempt(secret);
  }
}

export async function newPassword(
  args: Arguments,
  kind: Kind,
  owner: string,
  mayBeEmpty: boolean,
): Promise<string> {
  const [given, otherReading] = await givenSecrets(args, kind);
  if (otherReading !== undefined) throw notUnicode(kind);
  const [password = '', again] =
    given === undefined
      ? await prompt(kind, [`A new password for ${owner}`, 'The same again'])
      : [given, given];
  if (password !== again) throw new CliError(EXIT.secret, 'The two passwords differ');
  if (!password && !mayBeEmpty)
    throw new CliError(EXIT.secret, 'An empty password would encrypt nothing');
  return password;
}
