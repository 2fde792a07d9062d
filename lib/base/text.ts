import { isUtf8 } from 'node:buffer';
import { codedError } from './errors';

/**
 * A text file's content, whether it is UTF-8 or UTF-16, with or without a byte-order mark.
 * `decodeOther` reads one that is neither. By default, its odd bytes become U+FFFD.
 */
export function decodeText(bytes: Buffer, decodeOther: (bytes: Buffer) => string = String): string {
  const [first, second] = bytes;
  // Without a mark, the zero half of an ASCII character gives UTF-16 away.
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const units = bytes.subarray(0, bytes.length & ~1);
  const text = isLittleEndian
    ? units.toString('utf16le')
    : isBigEndian
      ? Buffer.from(units).swap16().toString('utf16le')
      : isUtf8(bytes)
        ? bytes.toString()
        : decodeOther(bytes);
  // Joined files have a mark at each joint.
  return text.replaceAll('\ufeff', '');
}

/** What the bytes from 0x80 to 0x9f mean. Some Nodes' TextDecoder takes them for Latin-1. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

export const asWindows1252 = (bytes: Buffer): string =>
  bytes
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252.charAt(character.charCodeAt(0) - 0x80));

export const NOT_UNICODE =
  'is not in UTF-8 or UTF-16. Its encoding may be Windows-1252: save it as UTF-8';

/** For a secret that must not be guessed at. */
export function refuseOtherEncoding(): never {
  throw codedError('DAMAGED_FILE', `The secret's file ${NOT_UNICODE}`);
}

export const firstLine = (text: string): string => text.split(/\r?\n/)[0] ?? '';
