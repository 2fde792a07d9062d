// OpenSSH's private keys (PROTOCOL.key), and the lines of its public key files.
import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { codedError, isCoded } from '../../base/errors';
import { dsaPrivateKey, dsaPublicKey } from './dsa';
import { damaged, fromBase64 } from './pem';

export interface SshKey {
  key: KeyObject;
  comment: string;
}

const MAGIC = 'openssh-key-v1\0';
const MAX_FIELD = 16_384;
const CURVES: Record<string, [name: string, size: number]> = {
  'ecdsa-sha2-nistp256': ['P-256', 32],
  'ecdsa-sha2-nistp384': ['P-384', 48],
  'ecdsa-sha2-nistp521': ['P-521', 66],
};

class SshReader {
  private at = 0;

  constructor(private readonly bytes: Buffer) {}

  uint32(): number {
    return this.bytes.readUInt32BE((this.at += 4) - 4);
  }

  field(): Buffer {
    const size = this.uint32();
    if (size > MAX_FIELD || this.at + size > this.bytes.length)
      throw new RangeError('A field is too long');
    return this.bytes.subarray(this.at, (this.at += size));
  }

  number(): bigint {
    return BigInt(`0x0${this.field().toString('hex')}`);
  }
}

function encode(value: bigint | Buffer, size = 0): string {
  if (typeof value !== 'bigint') return value.toString('base64url');
  const hex = value.toString(16);
  return encode(
    Buffer.from(hex.padStart(Math.max(2 * size, hex.length + (hex.length % 2)), '0'), 'hex'),
  );
}

function readRsa(reader: SshReader, isPrivate: boolean): JsonWebKey {
  const [first, second] = [encode(reader.number()), encode(reader.number())];
  if (!isPrivate) return { kty: 'RSA', e: first, n: second };
  const [d, qi, p, q] = [reader.number(), reader.number(), reader.number(), reader.number()];
  const secrets = Object.entries({ d, qi, p, q, dp: d % (p - 1n), dq: d % (q - 1n) });
  return {
    kty: 'RSA',
    n: first,
    e: second,
    ...Object.fromEntries(secrets.map(([name, value]) => [name, encode(value)])),
  };
}

/** Undefined for a type that X.509 has no use for. */
function readKey(reader: SshReader, isPrivate: boolean): KeyObject | undefined {
  const type = reader.field().toString('latin1');
  const fromJwk = (key: JsonWebKey): KeyObject =>
    (isPrivate ? createPrivateKey : createPublicKey)({ key, format: 'jwk' });
  if (type === 'ssh-rsa') return fromJwk(readRsa(reader, isPrivate));
  if (type === 'ssh-ed25519') {
    const x = encode(reader.field());
    return fromJwk({
      kty: 'OKP',
      crv: 'Ed25519',
      x,
      ...(isPrivate && { d: encode(reader.field().subarray(0, 32)) }),
    });
  }
  if (type === 'ssh-dss') {
    const [parameters, value] = [
      [reader.number(), reader.number(), reader.number()],
      reader.number(),
    ];
    return isPrivate ? dsaPrivateKey(parameters, reader.number()) : dsaPublicKey(parameters, value);
  }
  if (!Object.hasOwn(CURVES, type)) return undefined;
  const [crv, size] = CURVES[type] as [string, number];
  const [, point] = [reader.field(), reader.field()];
  const [x, y] = [encode(point.subarray(1, 1 + size)), encode(point.subarray(1 + size))];
  return fromJwk({ kty: 'EC', crv, x, y, ...(isPrivate && { d: encode(reader.number(), size) }) });
}

function orDamaged<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw isCoded(error) ? error : damaged(place);
  }
}

const cannotRead = (place: string, why: string): Error =>
  codedError('UNKNOWN_FORMAT', `${place} ${why}`);

export function readSshPrivateKey(bytes: Buffer, place: string): SshKey {
  if (bytes.toString('latin1', 0, MAGIC.length) !== MAGIC)
    throw cannotRead(place, 'does not hold an OpenSSH key');
  return orDamaged(place, () => {
    const outer = new SshReader(bytes.subarray(MAGIC.length));
    const [cipher, , , count] = [outer.field(), outer.field(), outer.field(), outer.uint32()];
    // It needs bcrypt, which neither Node nor OpenSSL has.
    if (cipher.toString() !== 'none')
      throw cannotRead(
        place,
        'is an encrypted OpenSSH key. Convert a copy with: ssh-keygen -p -m PKCS8 -f COPY. For Ed25519, add -N "" to take its password off',
      );
    const publicKey = readKey(new SshReader(outer.field()), false);
    const inner = new SshReader(outer.field());
    if (count !== 1 || inner.uint32() !== inner.uint32()) throw damaged(place);
    const key = readKey(inner, true);
    if (!key || !publicKey)
      throw cannotRead(
        place,
        'is an OpenSSH key that lives in a security key, and cannot be used here',
      );
    if (!createPublicKey(key).equals(publicKey)) throw damaged(place);
    return { key, comment: inner.field().toString() };
  });
}

/** As in id_ed25519.pub, authorized_keys and known_hosts. */
export function* sshPublicKeys(text: string): Generator<SshKey> {
  for (const [index, line] of text.split('\n').entries()) {
    const [, encoded, comment = ''] =
      /(?:^|\s)(?:ssh-(?:rsa|dss|ed25519)|ecdsa-sha2-nistp\d+) (AAAA\S+)(.*)/.exec(line) ?? [];
    if (encoded === undefined || line.startsWith('#')) continue;
    const place = `The SSH key at line ${index + 1}`;
    const key = orDamaged(place, () =>
      readKey(new SshReader(fromBase64(encoded) as Buffer), false),
    );
    if (!key) throw damaged(place);
    yield { key, comment: comment.trim() };
  }
}
