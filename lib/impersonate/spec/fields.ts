// Readers for a spec's JSON. Each copies a value, or says which field is wrong.
import { codedError, type TlscraftError } from '../../base/errors';
import { strayNames } from '../../base/options';
import { isObject } from '../../base/validate';

export const MAX_LIST_LENGTH = 2048;

export function invalidTemplate(field: string, problem: string): TlscraftError {
  return codedError('INVALID_TEMPLATE', `The template's ${field} ${problem}`);
}

export type Read<T> = (value: unknown, field: string) => T;

export const integerUpTo =
  (max: number): Read<number> =>
  (value, field) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max)
      return value;
    throw invalidTemplate(field, `must be an integer from 0 to ${max}`);
  };

export const uint16 = integerUpTo(0xffff);

export const listOf =
  <T>(item: Read<T>, maxLength = MAX_LIST_LENGTH, minLength = 0): Read<T[]> =>
  (value, field) => {
    if (!Array.isArray(value) || value.length < minLength || value.length > maxLength) {
      throw invalidTemplate(field, `must be an array of ${minLength} to ${maxLength} items`);
    }
    return Array.from(value, (each, index) => item(each, `${field}[${index}]`));
  };

export const textMatching =
  (pattern: RegExp, maxLength: number, expected: string): Read<string> =>
  (value, field) => {
    if (typeof value === 'string' && value.length <= maxLength && pattern.test(value)) return value;
    throw invalidTemplate(field, `must be ${expected}, at most ${maxLength} characters long`);
  };

export const flag: Read<boolean> = (value, field) => {
  if (typeof value === 'boolean') return value;
  throw invalidTemplate(field, 'must be true or false');
};

/** Copies an object field by field. A field that is not named here is taken for a mistake. */
export function readFields<T>(
  value: unknown,
  path: string,
  required: Record<string, Read<unknown>>,
  optional: Record<string, Read<unknown>> = {},
): T {
  if (!isObject(value)) throw invalidTemplate(path, 'must be an object');
  const readers = { ...required, ...optional };
  const pathOf = (name: string): string => (path ? `${path}.${name}` : name);
  const [stray] = strayNames(value, Object.keys(readers));
  if (stray !== undefined) {
    const known = Object.keys(readers).join(', ');
    throw invalidTemplate(
      pathOf(JSON.stringify(stray).slice(1, -1)),
      `is not one of the fields there: ${known}`,
    );
  }
  const copy: Record<string, unknown> = {};
  for (const [name, read] of Object.entries(readers)) {
    if (name in required || value[name] !== undefined) copy[name] = read(value[name], pathOf(name));
  }
  return copy as T;
}

export const oneOf =
  (...choices: string[]): Read<string> =>
  (value, field) => {
    if (choices.includes(value as string)) return value as string;
    throw invalidTemplate(field, `must be one of: ${choices.join(', ')}`);
  };

export const objectOf =
  (
    required: Record<string, Read<unknown>>,
    optional?: Record<string, Read<unknown>>,
  ): Read<object> =>
  (value, field) =>
    readFields(value, field, required, optional);
