// Reads a caller's headers. `Headers` would sort them and lose their letter case.
import { codedError } from '../../base/errors';
import { wrongType } from '../../base/validate';

/** By lower-case name, in the caller's order. A null value takes a default away. */
export type HeaderMap = Map<string, { name: string; value: string | null }>;

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const VALUE = /^[\t -~\x80-\xff]*$/;
/** The connection decides these. */
const FORBIDDEN = [
  'transfer-encoding',
  'upgrade',
  'expect',
  'keep-alive',
  'proxy-connection',
  'http2-settings',
];

export const isToken = (text: string): boolean => TOKEN.test(text);

const isSpace = (code: number): boolean => code === 32 || code === 9 || code === 10 || code === 13;

/** The message never has the value, which may be a secret. */
export function checkHeaderValue(name: string, given: unknown): string {
  const text = String(given);
  let [start, end] = [0, text.length];
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (start < end && isSpace(text.charCodeAt(end - 1))) end--;
  const value = text.slice(start, end);
  if (VALUE.test(value)) return value;
  throw codedError(
    'INVALID_ARG_VALUE',
    `The header ${name} has a line break, a control character or a character outside Latin-1`,
  );
}

export function readHeaderMap(init: unknown): HeaderMap {
  const headers: HeaderMap = new Map();
  if (init === undefined) return headers;
  if (typeof init !== 'object' || init === null)
    throw wrongType('headers', 'an object, an array or Headers', init);
  for (const pair of Symbol.iterator in init ? (init as Iterable<unknown>) : Object.entries(init)) {
    if (!Array.isArray(pair) || pair.length !== 2)
      throw wrongType('Each header', 'a name and a value', pair);
    const [name, given] = [String(pair[0]), pair[1] as unknown];
    if (!isToken(name))
      throw codedError(
        'INVALID_ARG_VALUE',
        "A header's name is empty, or has a character that HTTP does not allow",
      );
    const key = name.toLowerCase();
    if (FORBIDDEN.includes(key))
      throw codedError('INVALID_ARG_VALUE', `The header ${key} cannot be set`);
    if (given === undefined) continue;
    const [value, earlier] = [
      given === null ? null : checkHeaderValue(name, given),
      headers.get(key),
    ];
    if (earlier?.value && value) earlier.value += (key === 'cookie' ? '; ' : ', ') + value;
    else headers.set(key, { name, value });
  }
  return headers;
}
