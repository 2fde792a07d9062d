import { parseArgs } from 'node:util';

export interface Option {
  /** What the value is called in the help. An option without one is a flag. */
  value?: string;
  repeats?: true;
  help: string;
}

export interface Command {
  name: string;
  /** The last may end in "...". */
  operands: string[];
  summary: string;
  options: Record<string, Option>;
  examples: string[];
  run(args: Arguments): void | Promise<void>;
}

export const EXIT = { failed: 1, usage: 2, secret: 3, file: 4, unsupported: 5 } as const;

/** A failure that only the command line has. */
export class CliError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message);
  }
}

export const usageError = (message: string): CliError => new CliError(EXIT.usage, message);

export const COMMON_OPTIONS: Record<string, Option> = {
  json: { help: 'Print JSON' },
  help: { help: 'Show this help' },
};

export const FORCE: Record<string, Option> = { force: { help: 'Overwrite the output file' } };

export class Arguments {
  readonly operands: string[];
  private readonly values: Record<string, unknown>;

  constructor(command: Command, words: string[]) {
    const options = Object.entries({ ...command.options, ...COMMON_OPTIONS }).map(
      ([name, { value, repeats = false }]) =>
        [name, { type: value ? 'string' : 'boolean', multiple: repeats }] as const,
    );
    const args = words.map((word) => (word === '-h' ? '--help' : word));
    try {
      ({ values: this.values, positionals: this.operands } = parseArgs({
        args,
        options: Object.fromEntries(options),
        allowPositionals: true,
      }));
    } catch (error) {
      const [problem] = (error as Error).message.split(/\.\s/);
      throw usageError(`${problem}. See: tlscraft ${command.name} --help`);
    }
    const wanted = command.operands.length;
    const fits = command.operands.at(-1)?.endsWith('...')
      ? this.operands.length >= wanted
      : this.operands.length === wanted;
    if (!fits && !this.flag('help'))
      throw usageError(
        `Usage: tlscraft ${[command.name, ...command.operands].join(' ')} [options]`,
      );
  }

  flag(name: string): boolean {
    return this.values[name] === true;
  }

  text(name: string): string | undefined {
    return this.values[name] as string | undefined;
  }

  list(name: string): string[] {
    return (this.values[name] as string[] | undefined) ?? [];
  }

  /** The NAME=VALUE items of a repeating option. The value may be absent. */
  pairs(name: string): [string, string | undefined][] {
    return this.list(name).map((item) => {
      const at = item.indexOf('=');
      return at < 0 ? [item, undefined] : [item.slice(0, at), item.slice(at + 1)];
    });
  }

  integer(name: string, min: number, max: number): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw usageError(`--${name} must be a whole number from ${min} to ${max}`);
  }

  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    const text = this.text(name);
    if (text === undefined || choices.includes(text as T)) return text as T | undefined;
    throw usageError(`--${name} must be one of: ${choices.join(', ')}`);
  }
}
