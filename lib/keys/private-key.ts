import { constants, createHash, verify, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { codedError } from '../base/errors';
import { checkOptions, warnIfSet } from '../base/options';
import { checkChoice, checkInteger, checkString, copyBytes, kindOf } from '../base/validate';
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
  close?: () => void;
}

const CURVE_BYTES: Record<string, number> = {
  prime256v1: 32,
  secp256k1: 32,
  brainpoolP256r1: 32,
  secp384r1: 48,
  brainpoolP384r1: 48,
  brainpoolP512r1: 64,
  secp521r1: 66,
};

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
  readonly #signer: Signer;
  readonly #curveBytes: number;
  #closed = false;
  #proven = false;

  constructor(
    readonly publicKey: KeyObject,
    signer: Signer,
  ) {
    const { asymmetricKeyType: type, asymmetricKeyDetails: details } = publicKey;
    this.#signer = signer;
    this.#curveBytes = CURVE_BYTES[details?.namedCurve ?? ''] ?? 0;
    if (type !== 'rsa' && type !== 'ed25519' && this.#curveBytes === 0) {
      signer.close?.();
      const kind = details?.namedCurve ?? type;
      throw codedError('UNSUPPORTED', `A key must be RSA, ECDSA or Ed25519, but is ${kind}`);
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
    if (!(trusted ? this.#isWellFormed(signature) : this.#verifies(request, signature))) {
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
    const type = this.publicKey.asymmetricKeyType;
    if (options.padding !== undefined && type !== 'rsa') {
      throw codedError('INVALID_ARG_VALUE', 'padding applies only to RSA keys');
    }
    if (options.padding !== 'pss') warnIfSet(options, ['saltLength'], "without padding: 'pss'");
    if (type === 'ed25519') {
      if (options.hash) throw codedError('INVALID_ARG_VALUE', 'hash must be null for Ed25519');
      return { data, hash: null };
    }
    const hash = checkString(options.hash ?? 'sha256', 'hash').toLowerCase();
    const length = digestLength(hash);
    if (type !== 'rsa') return { data, hash };
    const padding = checkChoice(options.padding ?? 'pkcs1', 'padding', ['pkcs1', 'pss']);
    if (padding === 'pkcs1') return { data, hash, padding };
    const saltLength = checkInteger(options.saltLength ?? length, 'saltLength', 0, 2048);
    return { data, hash, padding, saltLength };
  }

  #isWellFormed(signature: Buffer): boolean {
    if (this.#curveBytes === 0) return signature.length === 64;
    return native().ecdsaToP1363(signature, this.#curveBytes) !== undefined;
  }

  #verifies({ data, hash, padding, saltLength }: SignRequest, signature: Buffer): boolean {
    const pss = padding === 'pss' ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
    try {
      return verify(hash, data, { key: this.publicKey, ...pss }, signature);
    } catch {
      return false;
    }
  }
}
