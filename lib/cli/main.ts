import { createRequire } from 'node:module';
import { caCommands } from './ca';
import { Arguments, CliError, COMMON_OPTIONS, EXIT, usageError, type Command } from './command';
import { connect } from './connect';
import { convert } from './convert';
import { doctor } from './doctor';
import { fingerprint } from './fingerprint';
import { inspect } from './inspect';
import { fields, print, printWarning, type Line } from './output';
import { tokenCommands } from './token';
import { verify } from './verify';

const COMMANDS = [
  doctor,
  fingerprint,
  connect,
  inspect,
  convert,
  verify,
  ...caCommands,
  ...tokenCommands,
];

const EXIT_BY_CODE: [RegExp, number][] = [
  [
    /^ERR_TLSCRAFT_(INVALID_ARG|OUT_OF_RANGE|UNKNOWN_(PROFILE|COMMAND)|(PREDEFINED|UNUSABLE|DUPLICATE)_EXTENSION)/,
    EXIT.usage,
  ],
  [/^ERR_TLSCRAFT_.*(PASSWORD|PIN)/, EXIT.secret],
  [
    /^ERR_TLSCRAFT_(DAMAGED_FILE|UNKNOWN_FORMAT|LIMIT_EXCEEDED|INVALID_TEMPLATE|CA_)|^E(NOENT|ISDIR|NOTDIR|EXIST|ROFS|NOSPC)$/,
    EXIT.file,
  ],
  [/^ERR_TLSCRAFT_(UNSUPPORTED|NO_BINARY)/, EXIT.unsupported],
];

const heading = (text: string): Line[] => [[], [['bold', text]]];

function overview(commands: Command[]): Line[] {
  return [
    ['Usage: tlscraft COMMAND [options]'],
    ...heading('Commands'),
    ...fields(Object.fromEntries(commands.map(({ name, summary }) => [name, summary])), '  '),
    ...heading('Examples'),
    ...commands.map(({ examples }) => [`  tlscraft ${examples[0]}`]),
    [],
    ['Each command has --help and --json.'],
    ['Exit codes: 1 failed, 2 usage, 3 password or PIN, 4 file, 5 unsupported.'],
  ];
}

function helpFor({ name, operands, summary, options, examples }: Command): Line[] {
  const rows = Object.entries({ ...options, ...COMMON_OPTIONS }).map(
    ([option, { value = '', help }]) => [`--${option} ${value}`, help] as const,
  );
  return [
    [`Usage: tlscraft ${[name, ...operands].join(' ')} [options]`],
    [],
    [summary],
    ...heading('Options'),
    ...fields(Object.fromEntries(rows), '  '),
    ...heading('Examples'),
    ...examples.map((example) => [`  tlscraft ${example}`]),
  ];
}

async function dispatch(words: string[]): Promise<void> {
  const command = COMMANDS.find(({ name }) =>
    name.split(' ').every((word, index) => word === words[index]),
  );
  if (command) {
    const args = new Arguments(command, words.slice(command.name.split(' ').length));
    return args.flag('help') ? print(helpFor(command)) : command.run(args);
  }
  const isCa = words[0] === 'ca';
  const [word = '--help', ...rest] = words.slice(isCa ? 1 : 0);
  if (word === '--version')
    return print([[(createRequire(__filename)('../package.json') as { version: string }).version]]);
  if (word === 'help' && !isCa) return dispatch([...rest, '--help']);
  if (word !== '--help' && word !== '-h')
    throw usageError(`Unknown command ${word}. See: tlscraft --help`);
  print(overview(isCa ? caCommands : COMMANDS));
}

function reportFailure(
  error: NodeJS.ErrnoException & { reason?: string; errors?: Error[] },
): number {
  const { code = '', reason, errors = [], path } = error;
  // OpenSSL's own message is a line of its log. An AggregateError has none.
  const message =
    code.startsWith('ERR_SSL') && reason
      ? `The handshake failed: ${reason}`
      : error.message || errors.map((each) => each.message).join('; ');
  // Only this message has lines of its own. In any other, a line break is a file's or a peer's.
  const [first = '', ...choices] =
    code === 'ERR_TLSCRAFT_AMBIGUOUS_URI' ? message.split('\n') : [message];
  printWarning(first.trim());
  print(
    choices.map((choice) => [choice]),
    process.stderr,
  );
  if (error instanceof CliError) return error.exitCode;
  return (
    EXIT_BY_CODE.find(([pattern]) => pattern.test(code))?.[1] ??
    (path === undefined ? EXIT.failed : EXIT.file)
  );
}

export async function main(words: string[]): Promise<void> {
  // A reader such as `head` may leave early.
  process.stdout.on('error', (error: NodeJS.ErrnoException) =>
    process.exit(error.code === 'EPIPE' ? 0 : reportFailure(error)),
  );
  process.removeAllListeners('warning').on('warning', ({ message }) => printWarning(message));
  const exitCode = await dispatch(words).then(() => 0, reportFailure);
  // Once the output has drained, since a server's clients would keep the process alive.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)));
}
