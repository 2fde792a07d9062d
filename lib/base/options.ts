// Options that would have no effect. A released function warns of them, and a new one throws.
import { codedError } from './errors';
import { checkObject } from './validate';
import { warnOnce } from './warnings';

/** Makes the compiler refuse a list of names that lacks one of `Options`. */
type AllNamesOf<Options, Names extends readonly string[]> = Names &
  ([keyof Options] extends [Names[number]] ? unknown : never);

const MAX_NAME_LENGTH = 40;

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (const letter of from) {
    const next = [(row[0] as number) + 1];
    for (let at = 0; at < to.length; at++) {
      const replaced = (row[at] as number) + (letter === to[at] ? 0 : 1);
      next.push(Math.min(replaced, (row[at + 1] as number) + 1, (next[at] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}

function nearest(name: string, known: readonly string[]): string | undefined {
  const distance = (other: string): number =>
    editDistance(name.toLowerCase(), other.toLowerCase()) / Math.max(name.length, other.length);
  return known.toSorted((first, second) => distance(first) - distance(second))[0];
}

/** The names in `value` that are set and not known, cut to a length that suits a message. */
export function strayNames(value: object, known: readonly string[]): string[] {
  return Object.keys(value)
    .filter((name) => !known.includes(name) && Reflect.get(value, name) !== undefined)
    .map((name) => name.slice(0, MAX_NAME_LENGTH));
}

/** `owner` is the function, or the field, that takes these options. */
export function checkOptions<Options extends object, const Names extends readonly string[]>(
  options: Options,
  owner: string,
  known: AllNamesOf<Options, Names>,
): void {
  checkObject(options, 'options');
  for (const name of strayNames(options, known)) {
    const advice = `The nearest that it has is ${nearest(name, known)}`;
    warnOnce(
      'UNKNOWN_OPTION',
      `${owner} ignores the unknown option ${JSON.stringify(name)}. ${advice}`,
    );
  }
}

/** For known options that the circumstances, given in `because`, leave without effect. */
export function warnIfSet<Options extends object>(
  options: Options,
  names: readonly (keyof Options & string)[],
  because: string,
): void {
  for (const name of names) {
    if (options[name] !== undefined && options[name] !== null) {
      warnOnce('IGNORED_OPTION', `The option ${name} has no effect ${because}`);
    }
  }
}

export function checkFields(value: unknown, name: string, known: readonly string[]): void {
  checkObject(value, name);
  const stray = Object.keys(value as object).find((field) => !known.includes(field));
  if (stray === undefined) return;
  const shown = JSON.stringify(stray.slice(0, MAX_NAME_LENGTH));
  throw codedError(
    'INVALID_ARG_VALUE',
    `${name} has ${shown}, which is not one of: ${known.join(', ')}`,
  );
}
