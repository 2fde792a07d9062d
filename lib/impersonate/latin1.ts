// TLS's encodings on Latin-1 strings, which V8 cuts and joins without allocating a Buffer for each part.
import type { Latin1 } from '../runtime/binding';

export const uint16 = (value: number): Latin1 => String.fromCharCode(value >> 8, value & 0xff);

export const uint16At = (bytes: Latin1, at: number): number =>
  (bytes.charCodeAt(at) << 8) | bytes.charCodeAt(at + 1);

export function vector(lengthSize: 1 | 2, content: Latin1): Latin1 {
  if (content.length >> (8 * lengthSize)) throw new RangeError('it would be too large');
  return (
    (lengthSize === 1 ? String.fromCharCode(content.length) : uint16(content.length)) + content
  );
}

/** Extensions and key shares have one form: a 16-bit id, a 16-bit length, and the data. */
export const entry = (id: number, data: Latin1): Latin1 => uint16(id) + vector(2, data);

/** Where the entry that starts at `at` ends. */
export const endOfEntry = (bytes: Latin1, at: number): number => at + 4 + uint16At(bytes, at + 2);
