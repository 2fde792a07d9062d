// Writes DER. We write it here because a key that signs
// asynchronously needs the bytes to be signed, which OpenSSL 3.0 does not give out for a CRL.
import { codedError } from './errors';
import { checkString } from './validate';

type Part = Uint8Array | undefined | false;

export const Tag = {
  utf8String: 0x0c,
  printableString: 0x13,
  ia5String: 0x16,
  enumerated: 0x0a,
} as const;

/** Absent parts are left out, which is how optional fields are written. */
export function element(tag: number, ...parts: Part[]): Buffer {
  return elementOf(tag, parts);
}

/** For lists too long to spread into arguments. */
export function elementOf(tag: number, parts: readonly Part[]): Buffer {
  const present = parts.filter((part) => part !== undefined && part !== false);
  const size = present.reduce((sum, part) => sum + part.length, 0);
  const digits: number[] = [];
  for (let rest = size; size > 127 && rest > 0; rest >>>= 8) digits.unshift(rest & 0xff);
  const header = Uint8Array.of(tag, size > 127 ? 0x80 | digits.length : size, ...digits);
  return Buffer.concat([header, ...present]);
}

export const sequence = (...parts: Part[]): Buffer => elementOf(0x30, parts);
export const sequenceOf = (parts: readonly Part[]): Buffer => elementOf(0x30, parts);
export const set = (...parts: Part[]): Buffer => elementOf(0x31, parts);
/** DER sorts the items of a set. */
export const setOf = (parts: readonly Buffer[], tag = 0x31): Buffer =>
  elementOf(
    tag,
    parts.toSorted((first, second) => first.compare(second)),
  );
export const octetString = (bytes: Uint8Array): Buffer => element(0x04, bytes);
export const bitString = (bytes: Uint8Array, unusedBits = 0): Buffer =>
  element(0x03, Uint8Array.of(unusedBits), bytes);
/** A constructed, context-specific tag. */
export const tagged = (number: number, ...parts: Part[]): Buffer => elementOf(0xa0 | number, parts);
export const TRUE = Buffer.of(0x01, 1, 0xff);
export const NULL = Buffer.of(0x05, 0);

/** In its shortest form. */
export function integer(value: bigint | number): Buffer {
  const number = BigInt(value);
  const size = ((number < 0n ? ~number : number).toString(2).length + 8) >> 3;
  return element(
    0x02,
    Buffer.from(
      BigInt.asUintN(8 * size, number)
        .toString(16)
        .padStart(2 * size, '0'),
      'hex',
    ),
  );
}

export function checkOid(value: unknown, name: string): string {
  const text = checkString(value, name);
  if (text.length <= 1024 && /^([01]\.[1-3]?\d|2\.(0|[1-9]\d*))(\.(0|[1-9]\d*))*$/.test(text))
    return text;
  throw codedError('INVALID_ARG_VALUE', `${name} must be an OID, such as 1.3.6.1.4.1.1`);
}

export function oid(dotted: string): Buffer {
  const [first = 0n, second = 0n, ...rest] = dotted.split('.').map(BigInt);
  const bytes = [40n * first + second, ...rest].flatMap((arc) => {
    const digits = [Number(arc & 0x7fn)];
    for (let high = arc >> 7n; high > 0n; high >>= 7n) digits.unshift(Number(high & 0x7fn) | 0x80);
    return digits;
  });
  return element(0x06, Uint8Array.from(bytes));
}

const digitsOf = (date: Date): Buffer =>
  Buffer.from(`${date.toISOString().replace(/\D/g, '').slice(0, 14)}Z`);

export const generalizedTime = (date: Date): Buffer => element(0x18, digitsOf(date));

/** RFC 5280, 4.1.2.5: UTCTime from 1950 to 2049, and GeneralizedTime otherwise. */
export function time(date: Date): Buffer {
  const isShort = date.getUTCFullYear() >= 1950 && date.getUTCFullYear() < 2050;
  return isShort ? element(0x17, digitsOf(date).subarray(2)) : generalizedTime(date);
}
