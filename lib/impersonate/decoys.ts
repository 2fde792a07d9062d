// Bytes that only have to look right: GREASE, and key shares that this runtime cannot make.
import { createECDH, randomBytes as generate } from 'node:crypto';
import type { Latin1 } from '../runtime/binding';
import { uint16, vector } from './latin1';
import type { Slot } from './template';

let pool: Latin1 = '';
let used = 0;

/** Takes `size` bytes of public randomness, and says where. One refill serves many connections. */
function take(size: number): number {
  if (used + size > pool.length) {
    pool = generate(32_768 + size).toString('latin1');
    used = 0;
  }
  return (used += size) - size;
}

function randomBytes(size: number): Latin1 {
  const start = take(size);
  return pool.slice(start, start + size);
}

export function randomBelow(limit: number): number {
  const at = take(3);
  return (
    ((pool.charCodeAt(at) << 16) | (pool.charCodeAt(at + 1) << 8) | pool.charCodeAt(at + 2)) % limit
  );
}

/** The GREASE value with this index, which wraps around. */
export const greaseValue = (index: number): number => 0x0a0a + 0x1010 * (index % 16);

const x25519Share = (): Latin1 => randomBytes(31) + String.fromCharCode(randomBelow(128));
const curveShare = (curve: string): Latin1 => createECDH(curve).generateKeys().toString('latin1');

/** Servers check that each 12-bit coefficient is below ML-KEM's modulus. */
function mlKemShare(rank: number): Latin1 {
  const coefficients = Buffer.alloc(384 * rank);
  for (let at = 0; at < coefficients.length; at += 3)
    coefficients.writeUIntLE(randomBelow(3329) | (randomBelow(3329) << 12), at, 3);
  return coefficients.toString('latin1') + randomBytes(32);
}

export const DECOY_SHARES: Record<number, (() => Latin1) | undefined> = {
  23: () => curveShare('prime256v1'),
  24: () => curveShare('secp384r1'),
  25: () => curveShare('secp521r1'),
  29: x25519Share,
  30: () => randomBytes(56),
  0x11eb: () => curveShare('prime256v1') + mlKemShare(3),
  0x11ec: () => mlKemShare(3) + x25519Share(),
  0x11ed: () => curveShare('secp384r1') + mlKemShare(4),
  0x6399: () => x25519Share() + mlKemShare(3),
};

/** The data of an outer ECH extension that no server can decrypt. */
export function greaseEch({ kdf, aead, payloadLengths }: NonNullable<Slot['ech']>): Latin1 {
  const payload = randomBytes(payloadLengths[randomBelow(payloadLengths.length)] ?? 0);
  const configId = randomBytes(1);
  return `\0${uint16(kdf)}${uint16(aead)}${configId}${vector(2, x25519Share())}${vector(2, payload)}`;
}
