// The groups and signature schemes that a template may turn on. Others stay off, even where OpenSSL
// has them, so that mirroring an old client cannot weaken a connection.
import { binding } from '../../runtime/binding';
import { tlsNames } from '../../wire/names';

type Kind = 'group' | 'scheme';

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

function knownHere<T>(
  kind: Kind | 'compression',
  candidates: T[],
  nameOf: (each: T) => string | number,
): T[] {
  const known = binding<{
    knowsAlgorithms(kind: string, names: unknown[]): boolean[];
  }>().knowsAlgorithms(kind, candidates.map(nameOf));
  return candidates.filter((_, index) => known[index]);
}

function probe(kind: Kind): Algorithm[] {
  const all = Object.entries(STRENGTHS[kind]).flatMap(([bits, ids]) =>
    ids.map((id) => ({ id, name: openSslName(kind, id), bits: Number(bits) })),
  );
  return knownHere(kind, all, ({ name }) => name);
}

export interface UsableAlgorithms {
  /** OpenSSL's names, by code point. */
  groups: ReadonlyMap<number, string>;
  schemes: ReadonlyMap<number, string>;
  compression: ReadonlySet<number>;
}

const usableByLevel: UsableAlgorithms[] = [];

/** What this Node has, and the security level allows. */
export function usableAt(securityLevel: number): UsableAlgorithms {
  const demanded = LEVEL_BITS[securityLevel] ?? Infinity;
  const strongEnough = (kind: Kind): Map<number, string> =>
    new Map(
      probe(kind)
        .filter(({ bits }) => bits >= demanded)
        .map(({ id, name }) => [id, name]),
    );
  return (usableByLevel[securityLevel] ??= {
    groups: strongEnough('group'),
    schemes: strongEnough('scheme'),
    compression: new Set(knownHere('compression', [1, 2, 3], Number)),
  });
}

const [major = 0, minor = 0] = (process.versions.openssl ?? '').split('.').map(Number);

/** Before 3.5, OpenSSL makes a key share only for its first group. */
export const MAX_KEY_SHARES = major > 3 || minor >= 5 ? 4 : 1;
