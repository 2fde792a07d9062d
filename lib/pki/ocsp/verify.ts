import type { X509Certificate } from 'node:crypto';
import {
  certificateParts,
  Element,
  Fields,
  malformedAsn1,
  readExtensions,
  type ReadExtension,
} from '../../base/der-reader';
import { checkFields } from '../../base/options';
import { checkInteger } from '../../base/validate';
import { keyFor, OID, REVOCATION_REASONS, type RevocationReason } from '../oids';
import { describeCertificate } from '../read/describe';
import { checkDate, type CertificateInput } from '../read/inputs';
import { checkSignature, readCertificates, type SignatureError } from '../verify/signature';
import { verifyChain } from '../verify/verify';
import { CLOCK_SKEW, DAY } from '../write/certificate';
import {
  isIssuedBy,
  keyHashOf,
  nonceIn,
  parseOcspRequest,
  readOcspBytes,
  serialNumberIn,
  serialNumberOf,
  toPair,
} from './request';

export interface VerifyOcspOptions {
  certificate: CertificateInput;
  /** Whom you trust to have issued it. */
  issuer: CertificateInput;
  /** If it has a nonce, the response must have the same. */
  request?: Uint8Array;
  /** The default is now. */
  time?: Date;
  /** As in `verifyChain`. 0 allows a signature with SHA-1. */
  securityLevel?: number;
}

export interface OcspResult {
  /** The response is genuine, current and about this certificate. It may still say `revoked`. */
  valid: boolean;
  /** Always `unknown` unless it is valid, so `status === 'good'` is the one check to make. */
  status: 'good' | 'revoked' | 'unknown';
  revocation?: { date: Date; reason: RevocationReason };
  thisUpdate?: Date;
  nextUpdate?: Date;
  error?: SignatureError;
}

const REFUSALS: Record<number, string> = {
  1: 'malformedRequest',
  2: 'internalError',
  3: 'tryLater',
  5: 'sigRequired',
  6: 'unauthorized',
};
const MAX_CERTIFICATES = 16;
const MAX_ANSWERS = 1000;

const invalid = (code: string, message: string): OcspResult => ({
  valid: false,
  status: 'unknown',
  error: { code, message },
});

function dateOf(element: Element): Date {
  const date = element.date();
  if (!date) throw malformedAsn1('a bad time');
  return date;
}

function isResponder(id: Element, certificate: X509Certificate): boolean {
  const name = id.inner();
  return id.tag === 0xa1
    ? name.raw.equals(certificateParts(certificate.raw).subject.raw)
    : name.content.equals(keyHashOf(certificate));
}

/** RFC 6960, 4.2.2.2: the issuer itself, or one whom it has certified for this. */
function checkAuthority(
  responder: X509Certificate,
  issuer: X509Certificate,
  time: Date,
  securityLevel: number,
): SignatureError | undefined {
  if (responder === issuer) return undefined;
  if (
    !describeCertificate(responder).extendedKeyUsage?.includes('ocspSigning') ||
    !isIssuedBy(responder, issuer)
  )
    return {
      code: 'UNAUTHORIZED_RESPONDER',
      message: 'The issuer has not certified the responder for OCSP',
    };
  return verifyChain(responder, { roots: issuer, partialChain: true, time, securityLevel }).error;
}

const hasUnknownCritical = (extensions: ReadExtension[]): boolean =>
  extensions.some(({ oid, critical }) => critical && oid !== OID.ocspNonce);
const UNKNOWN_CRITICAL = [
  'UNHANDLED_CRITICAL_EXTENSION',
  'The response has a critical extension that is not known',
] as const;

function readAnswer(fields: Fields, time: Date): OcspResult {
  const [standing, thisUpdate, next] = [
    fields.next(0x80, 0xa1, 0x82),
    dateOf(fields.next()),
    fields.optional(0xa0),
  ];
  const nextUpdate = next && dateOf(next.inner());
  if (hasUnknownCritical(readExtensions(fields.optional(0xa1)?.inner())))
    return invalid(...UNKNOWN_CRITICAL);
  if (thisUpdate.getTime() > time.getTime() + CLOCK_SKEW)
    return invalid('NOT_YET_VALID', 'The response is from the future');
  // Without an end, a response could be replayed for ever.
  if (time.getTime() - CLOCK_SKEW > (nextUpdate?.getTime() ?? thisUpdate.getTime() + DAY))
    return invalid('EXPIRED', 'The response is out of date');
  const times = { thisUpdate, ...(nextUpdate && { nextUpdate }) };
  if (standing.tag !== 0xa1)
    return { valid: true, status: standing.tag === 0x80 ? 'good' : 'unknown', ...times };
  const details = standing.fields();
  const [date, code] = [dateOf(details.next()), details.optional(0xa0)?.inner().content[0]];
  return {
    valid: true,
    status: 'revoked',
    revocation: { date, reason: keyFor(REVOCATION_REASONS, code) ?? 'unspecified' },
    ...times,
  };
}

/** Checks a response's signer, times and nonce. It throws for bytes that are not an OCSP response. */
export function verifyOcspResponse(response: Uint8Array, options: VerifyOcspOptions): OcspResult {
  checkFields(options, 'options', ['certificate', 'issuer', 'request', 'time', 'securityLevel']);
  const [certificate, issuer] = toPair(options);
  const time = checkDate(options.time ?? new Date(), 'time');
  const securityLevel = checkInteger(options.securityLevel ?? 2, 'securityLevel', 0, 5);
  const nonce = options.request === undefined ? undefined : parseOcspRequest(options.request).nonce;

  const outer = readOcspBytes(response, 'response').fields();
  const status = Number(outer.next(0x0a).integer());
  if (status !== 0)
    return invalid('REFUSED', `The responder answered ${REFUSALS[status] ?? status}`);
  const typed = outer.next(0xa0).inner().fields();
  if (typed.next().oid() !== OID.ocspBasic) throw malformedAsn1('a response of an unknown type');
  const basic = typed.next(0x04).inner().fields();
  const [content, algorithm, signature] = [
    basic.next(0x30),
    basic.next(0x30),
    basic.next(0x03).content.subarray(1),
  ];
  const fields = content.fields();
  const [, responderId, , answers] = [
    fields.optional(0xa0),
    fields.next(0xa1, 0xa2),
    fields.next(0x18),
    fields.next(0x30),
  ];
  const extensions = readExtensions(fields.optional(0xa1)?.inner());

  const faults = [issuer, ...readCertificates(basic.optional(0xa0)?.inner(), MAX_CERTIFICATES)]
    .filter((each) => isResponder(responderId, each))
    .map(
      (each) =>
        checkSignature(each, { algorithm, data: content.raw, signature }, securityLevel) ??
        checkAuthority(each, issuer, time, securityLevel),
    );
  if (faults.length === 0)
    return invalid(
      'SIGNER_NOT_FOUND',
      'The response is not from the issuer, and has no certificate of its responder',
    );
  if (faults[0] && !faults.includes(undefined)) return invalid(faults[0].code, faults[0].message);
  if (hasUnknownCritical(extensions)) return invalid(...UNKNOWN_CRITICAL);
  if (nonce && !nonceIn(extensions)?.equals(nonce))
    return invalid('NONCE_MISMATCH', "The response does not have the request's nonce");

  const serialNumber = serialNumberOf(certificate);
  const results = answers
    .list(MAX_ANSWERS)
    .map((answer) => answer.fields())
    .filter((answer) => serialNumberIn(answer.next(0x30), issuer) === serialNumber)
    .map((answer) => readAnswer(answer, time));
  return (
    results.find((each) => each.status === 'revoked') ??
    results[0] ??
    invalid('OTHER_CERTIFICATE', 'The response is about another certificate')
  );
}
