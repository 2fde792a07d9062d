// The Huffman code of RFC 7541, appendix B. It is canonical, so the lengths of the codes define it.

/** For each byte, the length of its code, in base 36. */
const LENGTHS = Uint8Array.from(
  'dnsssssssoussussssssssusssssssss6aacd68baa8b8666555666666678f6ca' +
    'd67777777777777777777777878djde6f56565666577666567655677777fbeds' +
    'kmkkmmmnmnnnnnonoomnonnnnlmnmnnomlkmmnnlnmmolmnnllmlnmnnkmmmnmmn' +
    'qqkjmnmpqqqrrqopjlqrrqrollqqsrrrkoklmllnmmppooqnqrqqrrrrrsrrrrrq',
  (digit) => parseInt(digit, 36),
);
const MAX_LENGTH = 30;

const CODES = new Uint32Array(256);
/** By a code with a 1 in front of it, which keeps its length. */
const BYTES = new Map<number, number>();
for (let length = 1, code = 0; length <= MAX_LENGTH; length++, code *= 2) {
  for (let byte = 0; byte < 256; byte++) {
    if (LENGTHS[byte] !== length) continue;
    BYTES.set(2 ** length + code, byte);
    CODES[byte] = code++;
  }
}

export function huffmanSize(latin1: string): number {
  let bits = 0;
  for (let at = 0; at < latin1.length; at++) bits += LENGTHS[latin1.charCodeAt(at)] as number;
  return Math.ceil(bits / 8);
}

export function writeHuffman(latin1: string, output: number[]): void {
  // Up to 37 bits wait here, which is too many for shifts.
  let [waiting, bits] = [0, 0];
  for (let at = 0; at < latin1.length; at++) {
    const byte = latin1.charCodeAt(at);
    const length = LENGTHS[byte] as number;
    waiting = waiting * (1 << length) + (CODES[byte] as number);
    for (bits += length; bits >= 8; bits -= 8) {
      const unit = 1 << (bits - 8);
      output.push(Math.floor(waiting / unit));
      waiting %= unit;
    }
  }
  if (bits > 0) output.push((waiting << (8 - bits)) | (0xff >> bits));
}

/** Undefined if the bytes are not a whole text with its padding. */
export function readHuffman(bytes: Buffer): string | undefined {
  let [text, code] = ['', 1];
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      code = 2 * code + ((byte >> bit) & 1);
      const found = BYTES.get(code);
      if (found !== undefined) [text, code] = [text + String.fromCharCode(found), 1];
    }
  }
  return code <= 0xff && (code & (code + 1)) === 0 ? text : undefined;
}
