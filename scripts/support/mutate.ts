import { randomInt } from 'node:crypto';

export function pick<T>(choices: readonly T[]): T {
  return choices[randomInt(choices.length)] as T;
}

const EDITS: ((bytes: Buffer, at: number) => Buffer)[] = [
  (bytes, at) => bytes.fill(randomInt(256), at, at + 1),
  (bytes, at) =>
    bytes.fill(pick([0, 1, 0x7f, 0x80, 0xff]), at, Math.min(at + 1 + randomInt(3), bytes.length)),
  (bytes, at) => bytes.fill((bytes.readUInt8(at) + pick([1, 255])) & 0xff, at, at + 1),
  (bytes, at) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1 + randomInt(16))]),
  (bytes, at) => Buffer.concat([bytes.subarray(0, at + randomInt(64)), bytes.subarray(at)]),
];

/** A copy with a few random edits. */
export function mutate(original: Buffer): Buffer {
  let bytes: Buffer = Buffer.from(original);
  for (let edits = 1 + randomInt(3); edits > 0 && bytes.length > 0; edits--) {
    bytes = pick(EDITS)(bytes, randomInt(bytes.length));
  }
  return bytes;
}

export interface Fuzzer {
  next(): Buffer | string;
  check(input: never): unknown;
}
