/** A text file's content, whether it is UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string {
  const [first, second] = bytes;
  // Without a mark, the zero half of an ASCII character gives UTF-16 away.
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const units = bytes.subarray(0, bytes.length & ~1);
  const text = isLittleEndian
    ? units.toString('utf16le')
    : isBigEndian
      ? Buffer.from(units).swap16().toString('utf16le')
      : bytes.toString();
  // Joined files have a mark at each joint.
  return text.replaceAll('\ufeff', '');
}
