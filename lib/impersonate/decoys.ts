// Bytes that only have to look right: GREASE, and key shares that this runtime cannot make.
import { createECDH, randomFillSync } from 'node:crypto';

const pool = Buffer.alloc(8192);
let used = pool.length;

/** Public randomness. One call to the generator serves many connections. */
export function fillRandom(target: Buffer, start = 0): Buffer {
  const size = target.length - start;
  if (size > pool.length) return randomFillSync(target, start);
  if (used + size > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += pool.copy(target, start, used, used + size);
  return target;
}

export function randomBelow(limit: number): number {
  if (used + 4 > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  used += 4;
  return pool.readUInt32LE(used - 4) % limit;
}

/** The GREASE value with this index, which wraps around. */
export const greaseValue = (index: number): number => 0x0a0a + 0x1010 * (index % 16);

const randomBytes = (size: number): Buffer => fillRandom(Buffer.allocUnsafe(size));

function x25519Share(): Buffer {
  const share = randomBytes(32);
  share.writeUInt8(share.readUInt8(31) & 0x7f, 31);
  return share;
}

const curveShare = (curve: string): Buffer => createECDH(curve).generateKeys();

/** Servers check that each 12-bit coefficient is below ML-KEM's modulus. */
function mlKemShare(rank: number): Buffer {
  const share = randomBytes(384 * rank + 32);
  for (let at = 0; at < 384 * rank; at += 3)
    share.writeUIntLE(randomBelow(3329) | (randomBelow(3329) << 12), at, 3);
  return share;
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

/** An outer ECH extension that no server can decrypt. */
export function greaseEch(kdf: number, aead: number, payloadLength: number): Buffer {
  const data = fillRandom(Buffer.allocUnsafe(42 + payloadLength));
  data.writeUInt8(0, 0);
  data.writeUInt16BE(kdf, 1);
  data.writeUInt16BE(aead, 3);
  data.writeUInt16BE(32, 6);
  data.set(x25519Share(), 8);
  data.writeUInt16BE(payloadLength, 40);
  return data;
}
