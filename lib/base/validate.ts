import { types } from 'node:util';
import { aborted, codedError, type TlscraftError } from './errors';

/** Names a value's kind and never its content, which may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (types.isPromise(value)) return 'a Promise';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

export function wrongType(name: string, expected: string, value: unknown): TlscraftError {
  return codedError('INVALID_ARG_TYPE', `${name} must be ${expected}, but is ${kindOf(value)}`);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkObject(value: unknown, name: string): void {
  if (!isObject(value)) throw wrongType(name, 'an object', value);
}

export function checkFunction(value: unknown, name: string): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

export function checkInteger(value: unknown, name: string, min: number, max: number): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (!Number.isInteger(value) || value < min || value > max) {
    throw codedError(
      'OUT_OF_RANGE',
      `${name} must be an integer from ${min} to ${max}, but is ${value}`,
    );
  }
  return value;
}

export function checkBoolean(value: unknown, name: string): boolean {
  if (typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
  return value;
}

/** Refuses NUL too, where C would cut the string short. */
export function checkString(value: unknown, name: string): string {
  if (typeof value !== 'string') throw wrongType(name, 'a string', value);
  if (value.includes('\0')) throw codedError('INVALID_ARG_VALUE', `${name} must not contain NUL`);
  return value;
}

export function checkChoice<const T extends string | number>(
  value: unknown,
  name: string,
  choices: readonly T[],
): T {
  if (choices.includes(value as T)) return value as T;
  throw codedError('INVALID_ARG_VALUE', `${name} must be one of: ${choices.join(', ')}`);
}

/** Maps an optional array. `each` gets an item, and its name for errors. */
export function checkList<Item, Result>(
  value: unknown,
  name: string,
  each: (item: Item, name: string) => Result,
): Result[] {
  if (value === undefined) return [];
  if (!Array.isArray(value)) throw wrongType(name, 'an array', value);
  return Array.from(value as Item[], (item, index) => each(item, `${name}[${index}]`));
}

export function copyBytes(value: unknown, name: string): Buffer {
  if (!types.isUint8Array(value)) throw wrongType(name, 'a Buffer or Uint8Array', value);
  return Buffer.from(value);
}

/** Refuses what a callback returned. */
export function wrongResult(callback: string, expected: string, result: unknown): TlscraftError {
  // Nobody will await it, and its rejection must not end the process.
  if (types.isPromise(result)) result.catch(() => {});
  const when = isThenable(result) ? ', synchronously' : '';
  return codedError(
    'INVALID_CALLBACK_RESULT',
    `${callback} must return ${expected}${when}, but returned ${kindOf(result)}`,
  );
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** In milliseconds. 0 waits for ever. */
export function checkTimeout(timeout: unknown, byDefault = 30_000, name = 'timeout'): number {
  return timeout === undefined ? byDefault : checkInteger(timeout, name, 0, 2 ** 31 - 1);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (
    signal !== undefined &&
    typeof (signal as Partial<AbortSignal> | null)?.addEventListener !== 'function'
  ) {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
  if (signal?.aborted) throw aborted(signal);
}
