import type { KeyObject } from 'node:crypto';
import { codedError } from '../base/errors';
import { wrongType } from '../base/validate';
import { keyKind } from './kinds';
import type { SignatureScheme, SignRequest } from './types';

export type Method = Pick<SignRequest, 'hash' | 'padding'>;

const SCHEMES: Record<SignatureScheme, Method & { keyType: string }> = {
  rsa_pkcs1_sha1: { keyType: 'rsa', hash: 'sha1', padding: 'pkcs1' },
  rsa_pkcs1_sha256: { keyType: 'rsa', hash: 'sha256', padding: 'pkcs1' },
  rsa_pkcs1_sha384: { keyType: 'rsa', hash: 'sha384', padding: 'pkcs1' },
  rsa_pkcs1_sha512: { keyType: 'rsa', hash: 'sha512', padding: 'pkcs1' },
  rsa_pss_rsae_sha256: { keyType: 'rsa', hash: 'sha256', padding: 'pss' },
  rsa_pss_rsae_sha384: { keyType: 'rsa', hash: 'sha384', padding: 'pss' },
  rsa_pss_rsae_sha512: { keyType: 'rsa', hash: 'sha512', padding: 'pss' },
  rsa_pss_pss_sha256: { keyType: 'rsa-pss', hash: 'sha256', padding: 'pss' },
  rsa_pss_pss_sha384: { keyType: 'rsa-pss', hash: 'sha384', padding: 'pss' },
  rsa_pss_pss_sha512: { keyType: 'rsa-pss', hash: 'sha512', padding: 'pss' },
  ecdsa_sha1: { keyType: 'ec', hash: 'sha1' },
  ecdsa_secp256r1_sha256: { keyType: 'ec', hash: 'sha256' },
  ecdsa_secp384r1_sha384: { keyType: 'ec', hash: 'sha384' },
  ecdsa_secp521r1_sha512: { keyType: 'ec', hash: 'sha512' },
  ed25519: { keyType: 'ed25519', hash: null },
  ed448: { keyType: 'ed448', hash: null },
  mldsa44: { keyType: 'ml-dsa-44', hash: null },
  mldsa65: { keyType: 'ml-dsa-65', hash: null },
  mldsa87: { keyType: 'ml-dsa-87', hash: null },
};

export function schemesFor(publicKey: KeyObject): Map<string, Method> {
  const kind = keyKind(publicKey);
  return new Map(Object.entries(SCHEMES).filter(([, { keyType }]) => keyType === kind));
}

/** The ways in which a key can sign, when that is not all of them. */
export class Schemes {
  private readonly methods: Method[];
  readonly names: string;
  readonly lacksPss: boolean;

  constructor(names: unknown, publicKey: KeyObject) {
    if (!Array.isArray(names)) throw wrongType('schemes', 'an array of names', names);
    const fitting = schemesFor(publicKey);
    this.methods = names.flatMap((name: string) => fitting.get(name) ?? []);
    if (names.length === 0 || this.methods.length !== names.length) {
      const choices = [...fitting.keys()].join(', ');
      throw codedError('INVALID_ARG_VALUE', `schemes for this key must be among: ${choices}`);
    }
    this.names = names.join(', ');
    this.lacksPss = this.methods.every(({ padding }) => padding === 'pkcs1');
  }

  /** The digests to let OpenSSL choose from. It picks the padding alone, so either must do. */
  digests(): string[] {
    const hashes = (methods: Method[]): string[] => methods.map(({ hash }) => hash ?? '');
    const pss = this.methods.filter(({ padding }) => padding === 'pss');
    const both = pss.filter(({ hash }) => this.allows({ hash, padding: 'pkcs1' }));
    return hashes([both, pss].find((methods) => methods.length > 0) ?? this.methods);
  }

  allows({ hash, padding }: Method): boolean {
    return this.methods.some((method) => method.hash === hash && method.padding === padding);
  }
}
