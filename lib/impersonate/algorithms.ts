// The groups and signature schemes that a template may turn on. Others stay off, even where OpenSSL
// has them, so that mirroring an old client cannot weaken a connection.
import { tlsNames } from '../hello/names';
import { binding } from '../runtime/binding';

type Kind = 'group' | 'scheme' | 'compression';

/** Code points by their bits of security. */
const STRENGTHS: Record<Kind, Record<number, number[]>> = {
  group: {
    112: [0x100],
    128: [22, 23, 26, 29, 31, 0x101, 0x102, 0x103, 0x200],
    192: [24, 27, 30, 32, 0x104, 0x201, 0x11eb, 0x11ec],
    256: [25, 28, 33, 0x202, 0x11ed],
  },
  scheme: {
    64: [0x201, 0x203],
    112: [0x301, 0x303],
    128: [0x401, 0x403, 0x804, 0x807, 0x809, 0x81a, 0x904],
    192: [0x501, 0x503, 0x805, 0x808, 0x80a, 0x81b, 0x905],
    256: [0x601, 0x603, 0x806, 0x80b, 0x81c, 0x906],
  },
  compression: { 256: [1, 2, 3] },
};

/** What each of OpenSSL's security levels demands. */
const LEVEL_BITS = [0, 80, 112, 128, 192, 256];

/** OpenSSL 3.0 has no other names for these. */
const SCHEME_NAMES: Record<number, string> = {
  0x201: 'RSA+SHA1',
  0x203: 'ECDSA+SHA1',
  0x301: 'RSA+SHA224',
  0x303: 'ECDSA+SHA224',
};

function openSslName(kind: Kind, id: number): string {
  if (kind === 'compression') return String(id);
  return (
    (kind === 'group' ? tlsNames.group(id) : (SCHEME_NAMES[id] ?? tlsNames.signatureScheme(id))) ??
    ''
  );
}

interface Algorithm {
  id: number;
  name: string;
  bits: number;
}

function probe(kind: Kind): Algorithm[] {
  const all = Object.entries(STRENGTHS[kind]).flatMap(([bits, ids]) =>
    ids.map((id) => ({ id, name: openSslName(kind, id), bits: Number(bits) })),
  );
  const known = binding<{
    knowsAlgorithms(kind: Kind, names: unknown[]): boolean[];
  }>().knowsAlgorithms(
    kind,
    all.map(({ id, name }) => (kind === 'compression' ? id : name)),
  );
  return all.filter((_, index) => known[index]);
}

/** OpenSSL's names, by code point. */
export type UsableAlgorithms = Record<Kind, ReadonlyMap<number, string>>;

let algorithmsHere: Record<Kind, Algorithm[]> | undefined;

/** What this Node has, and the security level allows. */
export function usableAt(securityLevel: number): UsableAlgorithms {
  algorithmsHere ??= {
    group: probe('group'),
    scheme: probe('scheme'),
    compression: probe('compression'),
  };
  const atLeast = (demanded: number, algorithms: Algorithm[]): Map<number, string> =>
    new Map(algorithms.filter(({ bits }) => bits >= demanded).map(({ id, name }) => [id, name]));
  const demanded = LEVEL_BITS[securityLevel] ?? Infinity;
  return {
    group: atLeast(demanded, algorithmsHere.group),
    scheme: atLeast(demanded, algorithmsHere.scheme),
    compression: atLeast(0, algorithmsHere.compression),
  };
}

const [major = 0, minor = 0] = (process.versions.openssl ?? '').split('.').map(Number);

/** Before 3.5, OpenSSL makes a key share only for its first group. */
export const MAX_KEY_SHARES = major > 3 || minor >= 5 ? 4 : 1;
