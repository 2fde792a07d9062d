// Bytes that only have to look right: GREASE, and key shares that this runtime cannot make.
import { createECDH, randomBytes as generate } from 'node:crypto';
import { binding } from '../runtime/binding';
import { EMPTY } from '../wire/constants';
import { Writer } from '../wire/writer';
import type { HelloSpecExtension } from './spec/spec';

let pool = EMPTY;
let used = 0;

/** Takes `size` bytes of public randomness, and says where. One refill serves many connections. */
function take(size: number): number {
  if (used + size > pool.length) {
    pool = generate(32_768 + size);
    used = 0;
  }
  return (used += size) - size;
}

function randomBytes(size: number): Buffer {
  const start = take(size);
  return pool.subarray(start, start + size);
}

export function randomBelow(limit: number): number {
  const at = take(3);
  return pool.readUIntBE(at, 3) % limit;
}

/** The GREASE value with this index, which wraps around. */
export const greaseValue = (index: number): number => 0x0a0a + 0x1010 * (index % 16);

const x25519Share = (): Buffer => binding<{ x25519PublicKey(): Buffer }>().x25519PublicKey();

const curveShare = (curve: string): Buffer => createECDH(curve).generateKeys();

/** Servers check that each 12-bit coefficient is below ML-KEM's modulus. */
function mlKemShare(rank: number): Buffer {
  const coefficients = Buffer.alloc(384 * rank);
  for (let at = 0; at < coefficients.length; at += 3)
    coefficients.writeUIntLE(randomBelow(3329) | (randomBelow(3329) << 12), at, 3);
  return Buffer.concat([coefficients, randomBytes(32)]);
}

export const DECOY_SHARES: Record<number, (() => Buffer) | undefined> = {
  23: () => curveShare('prime256v1'),
  24: () => curveShare('secp384r1'),
  25: () => curveShare('secp521r1'),
  29: x25519Share,
  30: () => randomBytes(56),
  0x11eb: () => Buffer.concat([curveShare('prime256v1'), mlKemShare(3)]),
  0x11ec: () => Buffer.concat([mlKemShare(3), x25519Share()]),
  0x11ed: () => Buffer.concat([curveShare('secp384r1'), mlKemShare(4)]),
  0x6399: () => Buffer.concat([x25519Share(), mlKemShare(3)]),
};

/** The data of an outer ECH extension that no server can decrypt. */
export function greaseEch({
  kdf,
  aead,
  payloadLengths,
}: NonNullable<HelloSpecExtension['ech']>): Buffer {
  const payload = randomBytes(payloadLengths[randomBelow(payloadLengths.length)] ?? 0);
  const outer = new Writer(42 + payload.length)
    .uint(1, 0)
    .uint(2, kdf)
    .uint(2, aead)
    .uint(1, randomBelow(256));
  return outer.vector(2, x25519Share()).vector(2, payload).finish();
}
