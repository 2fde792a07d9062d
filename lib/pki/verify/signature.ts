// Checks a signature under an AlgorithmIdentifier, as CMS and OCSP have them.
import { createHash, type X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import { malformedAsn1, type Element } from '../../base/der-reader';
import { isPure, keyKind, PURE_KINDS, verifies } from '../../keys/kinds';
import type { SignRequest } from '../../keys/types';
import { HASH_OIDS, keyFor, OID, type HashName } from '../oids';

export interface SignatureError {
  /** One of OpenSSL's codes for a chain, or one of those in docs/signatures.md. */
  code: string;
  message: string;
}

const RSA = '1.2.840.113549.1.1';
const ECDSA = '1.2.840.10045.4';
/** By OID. Without a hash, the signer's digest algorithm is meant. */
const ALGORITHMS: Record<string, [kind: string, hash?: HashName]> = {
  [`${RSA}.1`]: ['rsa'],
  [`${RSA}.5`]: ['rsa', 'sha1'],
  [`${RSA}.11`]: ['rsa', 'sha256'],
  [`${RSA}.12`]: ['rsa', 'sha384'],
  [`${RSA}.13`]: ['rsa', 'sha512'],
  [`${RSA}.14`]: ['rsa', 'sha224'],
  '1.2.840.10045.2.1': ['ec'],
  [`${ECDSA}.1`]: ['ec', 'sha1'],
  [`${ECDSA}.3.1`]: ['ec', 'sha224'],
  [`${ECDSA}.3.2`]: ['ec', 'sha256'],
  [`${ECDSA}.3.3`]: ['ec', 'sha384'],
  [`${ECDSA}.3.4`]: ['ec', 'sha512'],
  ...Object.fromEntries(Object.entries(PURE_KINDS).map(([kind, { oid }]) => [oid, [kind]])),
};

export const hashNamedBy = (algorithm: Element): HashName | undefined =>
  keyFor(HASH_OIDS, algorithm.fields().next().oid());

/** RFC 8419 has SHAKE256 with 512 bits for Ed448. */
export const digestOf = (hash: HashName, data: Buffer): Buffer =>
  createHash(hash, hash === 'shake256' ? { outputLength: 64 } : undefined)
    .update(data)
    .digest();

function readPss(parameters: Element): { hash: HashName | undefined; saltLength: number } {
  const fields = parameters.fields();
  const [hashField, maskField, saltField] = [0xa0, 0xa1, 0xa2].map((tag) =>
    fields.optional(tag)?.inner(),
  );
  const hash = hashField ? hashNamedBy(hashField) : 'sha1';
  const mask = maskField?.fields();
  const maskHash = !mask
    ? 'sha1'
    : mask.next().oid() === OID.maskFunction && hashNamedBy(mask.next());
  const saltLength = Number(saltField?.integer() ?? 20);
  // Node can only verify with one hash for both, and takes a negative length for "any".
  return { hash: hash === maskHash && saltLength >= 0 ? hash : undefined, saltLength };
}

export function checkHash(
  hash: HashName | undefined,
  securityLevel: number,
): SignatureError | undefined {
  if (!hash)
    return {
      code: 'UNSUPPORTED_ALGORITHM',
      message: 'The signature uses an algorithm that is not supported',
    };
  if (hash === 'sha1' && securityLevel > 0)
    return {
      code: 'WEAK_ALGORITHM',
      message: 'The signature uses SHA-1, which needs securityLevel 0',
    };
  return undefined;
}

export interface Signed {
  algorithm: Element;
  data: Buffer;
  signature: Buffer;
  /** For an algorithm that names no hash. */
  digest?: HashName;
}

export function checkSignature(
  signer: X509Certificate,
  { algorithm, data, signature, digest }: Signed,
  securityLevel: number,
): SignatureError | undefined {
  const fields = algorithm.fields();
  const oid = fields.next().oid();
  const pss = oid === OID.rsaPss ? readPss(fields.next()) : undefined;
  const [kind = '', named = digest] = pss ? ['rsa'] : (ALGORITHMS[oid] ?? []);
  const hash = pss ? pss.hash : named;
  const refusal = isPure(kind) ? undefined : checkHash(kind ? hash : undefined, securityLevel);
  if (refusal) return refusal;
  let publicKey;
  try {
    ({ publicKey } = signer);
  } catch {
    return checkHash(undefined, securityLevel);
  }
  const fits = keyKind(publicKey) === kind || (pss && keyKind(publicKey) === 'rsa-pss');
  const request: SignRequest = {
    data,
    hash: isPure(kind) ? null : (hash as string),
    ...(pss && { padding: 'pss', saltLength: pss.saltLength }),
  };
  return fits && verifies(publicKey, request, signature)
    ? undefined
    : { code: 'BAD_SIGNATURE', message: 'The signature is wrong' };
}

/** Those that come with a signature. Other kinds, such as attribute certificates, are passed over. */
export function readCertificates(list: Element | undefined, limit: number): X509Certificate[] {
  return (list?.list(limit) ?? [])
    .filter(({ tag }) => tag === 0x30)
    .map(({ raw }) => {
      try {
        return certificateFromDer(raw);
      } catch {
        throw malformedAsn1('a damaged certificate');
      }
    });
}
