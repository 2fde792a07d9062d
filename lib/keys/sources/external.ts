import { createPublicKey, KeyObject, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { callbackFailed, codedError } from '../../base/errors';
import { checkOptions, warnIfSet } from '../../base/options';
import { checkFunction, checkInteger, wrongType } from '../../base/validate';
import { SigningKey, type Signer } from '../private-key';
import { Schemes } from '../schemes';
import type { PrivateKey, SignatureScheme, SignRequest } from '../types';
import { publicKeyFromDer } from './native-key';

export interface ExternalKeyOptions {
  /** A public key or a certificate: PEM, DER, or Node's own object. */
  publicKey: KeyObject | X509Certificate | string | Uint8Array;
  /** What the signer can do. The default is everything that the key's type allows. */
  schemes?: readonly SignatureScheme[];
  /** Answers as `crypto.sign` would, while the event loop runs on. */
  sign?: (request: SignRequest) => Promise<Uint8Array> | Uint8Array;
  /** In place of `sign`, for a signer that answers at once. */
  signSync?: (request: SignRequest) => Uint8Array;
  /** How long `sign` may take, in milliseconds. The default is 30,000. */
  timeout?: number;
}

export function readPublicKey(input: unknown): KeyObject {
  if (input instanceof X509Certificate) return input.publicKey;
  if (input instanceof KeyObject && input.type !== 'secret') {
    return input.type === 'public' ? input : createPublicKey(input);
  }
  if (typeof input !== 'string' && !types.isUint8Array(input)) {
    throw wrongType('publicKey', 'a public key or a certificate', input);
  }
  const bytes = Buffer.from(input);
  const readers = [
    createPublicKey,
    publicKeyFromDer,
    (der: Buffer) => new X509Certificate(der).publicKey,
  ];
  for (const read of readers) {
    try {
      return read(bytes);
    } catch {
      // The next reader may know the format.
    }
  }
  throw codedError('INVALID_ARG_VALUE', 'publicKey is neither a public key nor a certificate');
}

/** The answer is checked against `data`, so the signer gets a copy. */
const copyOf = (request: SignRequest): SignRequest => ({
  ...request,
  data: Buffer.from(request.data),
});

function waitFor(sign: (request: SignRequest) => unknown, timeout: number): Signer['sign'] {
  return (request) =>
    new Promise((resolve, reject) => {
      const settle = (): void => {
        clearTimeout(timer);
        request.socket?.off('close', settle);
      };
      const timer = setTimeout(() => {
        settle();
        reject(codedError('TIMEOUT', `The signer did not answer within ${timeout} ms`));
      }, timeout);
      request.socket?.on('close', settle);
      void new Promise((answer) => answer(sign(copyOf(request))))
        .then(resolve, (cause: unknown) => reject(callbackFailed('sign', cause)))
        .finally(settle);
    });
}

/** A private key whose signatures come from a function of yours, such as a call to a KMS. */
export function createExternalKey(options: ExternalKeyOptions): PrivateKey {
  checkOptions(options, 'createExternalKey', [
    'publicKey',
    'schemes',
    'sign',
    'signSync',
    'timeout',
  ]);
  const { sign, signSync, timeout = 30_000 } = options;
  const publicKey = readPublicKey(options.publicKey);
  const schemes =
    options.schemes === undefined ? undefined : new Schemes(options.schemes, publicKey);
  checkInteger(timeout, 'timeout', 1, 2 ** 31 - 1);
  if (sign !== undefined && signSync === undefined) {
    checkFunction(sign, 'sign');
    return new SigningKey(publicKey, { schemes, sign: waitFor(sign.bind(options), timeout) });
  }
  if (sign !== undefined || signSync === undefined) {
    throw codedError('INVALID_ARG_VALUE', 'Give exactly one of sign and signSync');
  }
  checkFunction(signSync, 'signSync');
  warnIfSet(options, ['timeout'], 'with signSync');
  return new SigningKey(publicKey, {
    schemes,
    signSync(request) {
      try {
        return signSync.call(options, copyOf(request));
      } catch (cause) {
        throw callbackFailed('signSync', cause);
      }
    },
  });
}
