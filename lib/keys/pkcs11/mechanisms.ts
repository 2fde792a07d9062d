// Picks the mechanism for a signature from those that a token has.
import { createHash, type KeyObject } from 'node:crypto';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { curveBytesOf, isPure, keyKind } from '../kinds';
import { Schemes, schemesFor, type Method } from '../schemes';
import type { SignRequest } from '../types';
import { call, type MechanismCall, type Task } from './calls';
import { DIGESTS, Mechanism } from './constants';
import { numberIn, readAttributes, type FoundObject } from './objects';

const ULONG_SIZE = process.platform === 'win32' ? 4 : 8;

export class Mechanisms {
  private readonly kind: string;
  private readonly curveBytes: number;

  constructor(
    private readonly publicKey: KeyObject,
    private readonly available: ReadonlySet<number>,
  ) {
    this.kind = keyKind(publicKey);
    this.curveBytes = curveBytesOf(publicKey);
  }

  static *of(key: FoundObject, publicKey: KeyObject): Task<Mechanisms> {
    const offered = (yield* call('mechanisms', { slot: key.token.slot })).map(Number);
    const [list] = yield* readAttributes(key, 'allowedMechanisms');
    const allowed = Array.from({ length: (list?.length ?? 0) / ULONG_SIZE }, (_, index) =>
      numberIn(list?.subarray(index * ULONG_SIZE)),
    );
    return new Mechanisms(
      publicKey,
      new Set(offered.filter((each) => allowed.length === 0 || allowed.includes(each))),
    );
  }

  /** Undefined if the token can do them all. */
  schemes(): Schemes | undefined {
    const all = [...schemesFor(this.publicKey)];
    const names = all
      .filter(([, method]) => this.choose(method) !== undefined)
      .map(([name]) => name);
    if (names.length === 0)
      throw codedError(
        'NO_SIGNATURE_SCHEME',
        `The token has no mechanism that signs with this ${this.kind} key`,
      );
    return names.length < all.length ? new Schemes(names, this.publicKey) : undefined;
  }

  callFor(request: SignRequest): MechanismCall {
    const { data, hash, padding, saltLength = 0 } = request;
    const mechanism = this.choose(request);
    if (mechanism === undefined)
      throw codedError(
        'NO_SIGNATURE_SCHEME',
        `The token has no mechanism for ${[padding, hash].filter(Boolean).join(' with ')}`,
      );
    const digest = DIGESTS[hash ?? ''];
    // Without its parameters, the mechanism means Ed25519.
    if (!digest) return { mechanism, data, parameter: this.kind === 'ed448' ? 'eddsa' : undefined };
    const parameter: MechanismCall['parameter'] =
      padding === 'pss' ? [digest.mechanism, digest.mask, saltLength] : undefined;
    if (mechanism === digest[padding ?? 'ecdsa']) return { mechanism, parameter, data };
    const hashed = createHash(hash as string)
      .update(data)
      .digest();
    if (padding === 'pkcs1')
      return {
        mechanism,
        data: der.sequence(der.sequence(der.oid(digest.oid), der.NULL), der.octetString(hashed)),
      };
    // ECDSA uses no more of a digest than that, and some cards refuse the rest.
    return { mechanism, parameter, data: padding ? hashed : hashed.subarray(0, this.curveBytes) };
  }

  /** A token gives ECDSA's two numbers joined, and TLS wants them in DER. */
  toNodeForm(signature: Buffer): Buffer {
    if (this.curveBytes === 0) return signature;
    const halves = [
      signature.subarray(0, signature.length / 2),
      signature.subarray(signature.length / 2),
    ];
    return der.sequenceOf(halves.map((half) => der.integer(BigInt(`0x0${half.toString('hex')}`))));
  }

  /** One that takes a digest comes first, so that a long message need not travel to the token. */
  private choose({ hash, padding }: Method): number | undefined {
    if (isPure(this.kind))
      return [this.kind.startsWith('ed') ? Mechanism.eddsa : Mechanism.mlDsa].find((each) =>
        this.available.has(each),
      );
    if (!Object.hasOwn(DIGESTS, hash ?? '')) return undefined;
    const raw = { pkcs1: Mechanism.rsaPkcs, pss: Mechanism.rsaPkcsPss, ecdsa: Mechanism.ecdsa };
    return [raw, DIGESTS[hash as string] as typeof raw]
      .map((each) => each[padding ?? 'ecdsa'])
      .find((each) => this.available.has(each));
  }
}
