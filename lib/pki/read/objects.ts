// Node has a class for certificates, and none for requests and CRLs.
import type { KeyObject } from 'node:crypto';
import { toPem } from '../../base/certificates';
import { Element } from '../../base/der-reader';
import { publicKeyFromDer } from '../../keys/sources/native-key';
import { describeName, type NameDescription } from '../names';
import { native } from '../native';
import { OID } from '../oids';
import {
  countEntries,
  readEntries,
  splitRevocationList,
  type RevokedCertificate,
} from './crl-entries';
import { decodedIn, describeExtensions, type DescribedExtensions } from './describe-extensions';

export interface CertificateRequest extends Pick<DescribedExtensions, 'altNames' | 'extensions'> {
  /** DER. */
  readonly raw: Buffer;
  readonly subject: NameDescription;
  readonly publicKey: KeyObject;
  /** Whether the request was signed with the private half of `publicKey`. */
  readonly signatureValid: boolean;
  /** For enrolment, as in SCEP. It is not enumerable, so that a log does not get it. */
  readonly challengePassword?: string;
  /** PEM. */
  toString(): string;
}

export interface RevocationList {
  /** DER. */
  readonly raw: Buffer;
  readonly issuer: NameDescription;
  readonly thisUpdate: Date | undefined;
  readonly nextUpdate: Date | undefined;
  readonly number: bigint | undefined;
  readonly revokedCount: number;
  /** Read at first use. The list's signature is checked only by `verifyChain`. */
  readonly revoked: RevokedCertificate[];
  /** PEM. */
  toString(): string;
}

function withPem<T extends { raw: Buffer }>(label: string, object: T): T {
  return Object.defineProperty(object, 'toString', { value: () => toPem(label, object.raw) });
}

function challengeIn(request: Buffer): string | undefined {
  const attributes = Element.read(request).fields().next().list(4)[3]?.list() ?? [];
  const [, values] =
    attributes
      .map((each) => each.list(2))
      .find(([type]) => type?.oid() === OID.challengePassword) ?? [];
  return values?.list()[0]?.text();
}

export function decodeRequest(raw: Buffer): CertificateRequest | undefined {
  const decoded = native().decodeRequest(raw);
  if (!decoded) return undefined;
  const { altNames, extensions } = describeExtensions(decoded.extensions);
  const [subject, publicKey] = [describeName(decoded.subject), publicKeyFromDer(decoded.publicKey)];
  const request = withPem('CERTIFICATE REQUEST', {
    raw,
    subject,
    publicKey,
    signatureValid: decoded.signatureValid,
    altNames,
    extensions,
  });
  return Object.defineProperty(request, 'challengePassword', { value: challengeIn(raw) });
}

/** Throws if the bytes are not even ASN.1. */
export function decodeRevocationList(raw: Buffer): RevocationList | undefined {
  const split = splitRevocationList(raw);
  const decoded = native().decodeRevocationList(split.shell);
  if (!decoded) return undefined;
  const number = decodedIn(decoded.extensions, 'crlNumber');
  let revoked: RevokedCertificate[] | undefined;
  return withPem('X509 CRL', {
    raw,
    issuer: describeName(decoded.issuer),
    thisUpdate: decoded.thisUpdate,
    nextUpdate: decoded.nextUpdate,
    number: number === undefined || number.startsWith('-') ? undefined : BigInt(`0x${number}`),
    revokedCount: countEntries(split),
    get revoked() {
      return (revoked ??= readEntries(split));
    },
  });
}
