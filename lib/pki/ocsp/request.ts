// OCSP requests (RFC 6960), and the CertID by which both sides name a certificate.
import { randomBytes, type X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import * as der from '../../base/der';
import {
  certificateParts,
  Element,
  malformedAsn1,
  readExtensions,
  splitSpki,
  type ReadExtension,
} from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import { checkInteger, copyBytes, wrongType } from '../../base/validate';
import { HASH_OIDS, OID, type HashName } from '../oids';
import { toCertificate, type CertificateInput } from '../read/inputs';
import { digestOf, hashNamedBy } from '../verify/signature';
import { Extensions } from '../write/extensions';

export interface OcspRequestOptions {
  certificate: CertificateInput;
  issuer: CertificateInput;
  /** True for a random one. A response must then repeat it, which most public responders do not. */
  nonce?: boolean | Uint8Array;
}

const MAX_BYTES = 2 ** 20;
export const MAX_CERTIFICATE_IDS = 100;
/** RFC 9654's limit. */
export const MAX_NONCE = 128;

export function readOcspBytes(input: unknown, name: string): Element {
  if (!types.isUint8Array(input)) throw wrongType(name, 'bytes in DER', input);
  if (input.length > MAX_BYTES)
    throw codedError('LIMIT_EXCEEDED', `${name} may have ${MAX_BYTES} bytes`);
  const element = Element.read(Buffer.from(input));
  if (element.tag !== 0x30 || element.end !== input.length)
    throw malformedAsn1('a form that is not that of OCSP');
  return element;
}

export const keyHashOf = (certificate: X509Certificate, hash: HashName = 'sha1'): Buffer =>
  digestOf(hash, splitSpki(certificateParts(certificate.raw).spki.raw).key);

const nameHashOf = (issuer: X509Certificate, hash: HashName): Buffer =>
  digestOf(hash, certificateParts(issuer.raw).subject.raw);

/** SHA-1 only names the issuer here, and is what every responder knows. */
export function certificateId(issuer: X509Certificate, serialNumber: bigint): Buffer {
  const hashes = [nameHashOf(issuer, 'sha1'), keyHashOf(issuer)].map(der.octetString);
  return der.sequence(
    der.sequence(der.oid(HASH_OIDS.sha1), der.NULL),
    ...hashes,
    der.integer(serialNumber),
  );
}

/** Undefined if the CertID is for another issuer. */
export function serialNumberIn(id: Element, issuer: X509Certificate): bigint | undefined {
  const fields = id.fields();
  const [hash, nameHash, keyHash, serialNumber] = [
    hashNamedBy(fields.next(0x30)),
    fields.next(0x04),
    fields.next(0x04),
    fields.next(0x02),
  ];
  const isOurs =
    hash &&
    nameHash.content.equals(nameHashOf(issuer, hash)) &&
    keyHash.content.equals(keyHashOf(issuer, hash));
  return isOurs ? serialNumber.integer() : undefined;
}

export const serialNumberOf = (certificate: X509Certificate): bigint =>
  certificateParts(certificate.raw).serialNumber.integer();

export const isIssuedBy = (certificate: X509Certificate, issuer: X509Certificate): boolean =>
  certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);

export function toPair(
  options: Pick<OcspRequestOptions, 'certificate' | 'issuer'>,
): [X509Certificate, X509Certificate] {
  const [certificate, issuer] = [
    toCertificate(options.certificate, 'certificate'),
    toCertificate(options.issuer, 'issuer'),
  ];
  if (isIssuedBy(certificate, issuer)) return [certificate, issuer];
  throw codedError('INVALID_ARG_VALUE', 'issuer did not issue certificate');
}

export const nonceIn = (extensions: ReadExtension[]): Buffer | undefined =>
  extensions.find(({ oid }) => oid === OID.ocspNonce)?.value.content;

export function parseOcspRequest(input: unknown): { ids: Element[]; nonce: Buffer | undefined } {
  const fields = readOcspBytes(input, 'request').fields().next(0x30).fields();
  const [, , list, extensions] = [
    fields.optional(0xa0),
    fields.optional(0xa1),
    fields.next(0x30),
    fields.optional(0xa2),
  ];
  return {
    ids: list.list(MAX_CERTIFICATE_IDS).map((each) => each.fields().next(0x30)),
    nonce: nonceIn(readExtensions(extensions?.inner())),
  };
}

/** The body of a POST to one of a certificate's `ocspUrls`, with the type application/ocsp-request. */
export function createOcspRequest(options: OcspRequestOptions): Buffer {
  checkFields(options, 'options', ['certificate', 'issuer', 'nonce']);
  const [certificate, issuer] = toPair(options);
  const { nonce: given = false } = options;
  const nonce = typeof given === 'boolean' ? given && randomBytes(32) : copyBytes(given, 'nonce');
  if (nonce) checkInteger(nonce.length, "nonce's length", 1, MAX_NONCE);
  return der.sequence(
    der.sequence(
      der.sequence(der.sequence(certificateId(issuer, serialNumberOf(certificate)))),
      nonce &&
        der.tagged(2, new Extensions().set(OID.ocspNonce, false, der.octetString(nonce)).encode()),
    ),
  );
}
