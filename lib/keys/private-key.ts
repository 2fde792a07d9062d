import { createHash, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { codedError } from '../base/errors';
import { checkOptions, warnIfSet } from '../base/options';
import { checkChoice, checkInteger, checkString, copyBytes, kindOf } from '../base/validate';
import { curveBytesOf, isPure, isRsa, keyKind, PURE_KINDS, verifies } from './kinds';
import { native } from './native';
import type { Schemes } from './schemes';
import type { PrivateKey, SignOptions, SignRequest } from './types';

/** Where signatures come from. It has at least one of the two ways to sign. */
export interface Signer {
  signSync?: (request: SignRequest) => unknown;
  sign?: (request: SignRequest) => Promise<unknown>;
  schemes?: Schemes;
  /** OpenSSL signs, so the answer is what libssl would send without a check of ours. */
  isNative?: boolean;
  /** Its `signSync` may stall, so handshakes use that only if they must. */
  prefersOffload?: boolean;
  close?: () => void;
}

const digestLengths = new Map<string, number>();

export function digestLength(hash: string): number {
  let length = digestLengths.get(hash);
  if (length === undefined) {
    try {
      length = createHash(hash).digest().length;
    } catch (cause) {
      throw codedError('INVALID_ARG_VALUE', 'hash is not a digest that Node knows', { cause });
    }
    digestLengths.set(hash, length);
  }
  return length;
}

/** The one implementation of PrivateKey, for every source. */
export class SigningKey implements PrivateKey {
  readonly kind: string;
  readonly #signer: Signer;
  readonly #curveBytes: number;
  #closed = false;
  #proven = false;

  constructor(
    readonly publicKey: KeyObject,
    signer: Signer,
  ) {
    this.#signer = signer;
    this.#curveBytes = curveBytesOf(publicKey);
    this.kind = keyKind(publicKey);
    if (!isRsa(this.kind) && !isPure(this.kind) && this.#curveBytes === 0) {
      signer.close?.();
      const kind = publicKey.asymmetricKeyDetails?.namedCurve ?? this.kind;
      throw codedError('UNSUPPORTED', `A key must be RSA, ECDSA, EdDSA or ML-DSA, but is ${kind}`);
    }
  }

  /** The signer, if it may be asked for `request`. */
  signerFor(request?: SignRequest): Signer {
    if (this.#closed) throw codedError('CLOSED', 'The key is closed');
    const { schemes } = this.#signer;
    if (request && schemes && !schemes.allows(request)) {
      const wanted = [request.padding, request.hash].filter(Boolean).join(' with ');
      throw codedError('NO_SIGNATURE_SCHEME', `The key has ${schemes.names}, and not ${wanted}`);
    }
    return this.#signer;
  }

  /**
   * Checks what a signer answered. RSA is always verified, since a faulty signature reveals the
   * key. The others cost more to verify than to make, so after one good answer only the form is.
   */
  accept(request: SignRequest, answer: unknown): Buffer {
    if (!types.isUint8Array(answer)) {
      if (types.isPromise(answer)) answer.catch(() => {});
      const message = `The signer must answer with a Uint8Array, but gave ${kindOf(answer)}`;
      throw codedError('BAD_SIGNATURE', message);
    }
    const signature = Buffer.from(answer);
    if (this.#signer.isNative && request.socket) return signature;
    const trusted = this.#proven && !request.padding && request.socket;
    if (!(trusted ? this.#isWellFormed(signature) : verifies(this.publicKey, request, signature))) {
      throw codedError(
        'BAD_SIGNATURE',
        'The signature does not match the public key. The signer gets the whole message, and ' +
          'must answer as crypto.sign would (DER for ECDSA)',
      );
    }
    this.#proven = true;
    return signature;
  }

  async sign(data: Uint8Array, options: SignOptions = {}): Promise<Buffer> {
    const request = this.#requestFor(copyBytes(data, 'data'), options);
    const encoding = checkChoice(options.dsaEncoding ?? 'der', 'dsaEncoding', [
      'der',
      'ieee-p1363',
    ]);
    const { sign, signSync } = this.signerFor(request);
    const signature = this.accept(request, sign ? await sign(request) : signSync?.(request));
    if (encoding === 'der' || this.#curveBytes === 0) return signature;
    return native().ecdsaToP1363(signature, this.#curveBytes) as Buffer;
  }

  close(): void {
    if (!this.#closed) this.#signer.close?.();
    this.#closed = true;
  }

  #requestFor(data: Buffer, options: SignOptions): SignRequest {
    checkOptions(options, 'sign', ['hash', 'padding', 'saltLength', 'dsaEncoding']);
    const { kind } = this;
    if (options.padding !== undefined && !isRsa(kind)) {
      throw codedError('INVALID_ARG_VALUE', 'padding applies only to RSA keys');
    }
    const paddings = kind === 'rsa-pss' ? (['pss'] as const) : (['pkcs1', 'pss'] as const);
    const padding = checkChoice(options.padding ?? paddings[0], 'padding', paddings);
    if (padding !== 'pss') warnIfSet(options, ['saltLength'], "without padding: 'pss'");
    if (isPure(kind)) {
      if (options.hash) throw codedError('INVALID_ARG_VALUE', `hash must be null for ${kind}`);
      return { data, hash: null };
    }
    // An RSA-PSS key may prescribe its hash and its shortest salt.
    const { hashAlgorithm = 'sha256', saltLength: shortest = 0 } =
      this.publicKey.asymmetricKeyDetails ?? {};
    const hash = checkString(options.hash ?? hashAlgorithm, 'hash').toLowerCase();
    const length = digestLength(hash);
    if (!isRsa(kind)) return { data, hash };
    if (padding === 'pkcs1') return { data, hash, padding };
    const saltLength = checkInteger(
      options.saltLength ?? Math.max(length, shortest),
      'saltLength',
      shortest,
      2048,
    );
    return { data, hash, padding, saltLength };
  }

  #isWellFormed(signature: Buffer): boolean {
    if (isPure(this.kind)) return signature.length === PURE_KINDS[this.kind].signatureSize;
    return native().ecdsaToP1363(signature, this.#curveBytes) !== undefined;
  }
}
