import type { Arguments } from './command';

// Control characters, and the invisible ones that reorder or hide text.
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

const asJsonEscape = (character: string): string =>
  character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');

export const escapeText = (text: string): string => text.replace(UNSAFE, asJsonEscape);

export function toJson(value: unknown, indent?: number): string {
  const text = JSON.stringify(
    value,
    function (this: Record<string, unknown>, key, converted: unknown) {
      const original = this[key];
      return Buffer.isBuffer(original)
        ? original.toString('hex')
        : typeof original === 'bigint'
          ? `${original}`
          : converted;
    },
    indent,
  );
  // JSON has already escaped the line breaks inside strings.
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? character : asJsonEscape(character),
  );
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, cyan: 36 };

export type Piece = string | [style: keyof typeof STYLES, text: string];
/** Text is escaped only here, as it is printed, so that no caller can forget to. */
export type Line = Piece[];

export function print(lines: Line[], stream: NodeJS.WriteStream = process.stdout): void {
  const colour = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const render = (piece: Piece): string => {
    if (typeof piece === 'string') return escapeText(piece);
    return colour
      ? `\x1b[${STYLES[piece[0]]}m${escapeText(piece[1])}\x1b[0m`
      : escapeText(piece[1]);
  };
  stream.write(lines.map((line) => `${line.map(render).join('').trimEnd()}\n`).join(''));
}

export const printWarning = (text: string): void =>
  print([[['red', 'tlscraft: '], text]], process.stderr);

export function report(args: Arguments, json: unknown, lines: Line[]): void {
  if (args.flag('json')) process.stdout.write(`${toJson(json, 2)}\n`);
  else print(lines);
}

/** Aligned "label  value" lines. Empty values are left out. */
export function fields(entries: Record<string, string | undefined>, indent = ''): Line[] {
  const present = Object.entries(entries).filter(([, value]) => value);
  const width = Math.max(...present.map(([label]) => label.length)) + 2;
  return present.map(([label, value = '']) => [indent, ['dim', label.padEnd(width)], value]);
}
