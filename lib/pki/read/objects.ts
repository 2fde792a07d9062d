// Node has a class for certificates, and none for requests and CRLs.
import type { KeyObject } from 'node:crypto';
import { toPem } from '../../base/certificates';
import { publicKeyFromDer } from '../../keys/sources/native-key';
import { describeName, type NameDescription } from '../names';
import { native } from '../native';
import { keyFor, REVOCATION_REASONS, type RevocationReason } from '../oids';
import { decodedIn, describeExtensions, type DescribedExtensions } from './describe-extensions';

export interface CertificateRequest extends Pick<DescribedExtensions, 'altNames' | 'extensions'> {
  /** DER. */
  readonly raw: Buffer;
  readonly subject: NameDescription;
  readonly publicKey: KeyObject;
  /** Whether the request was signed with the private half of `publicKey`. */
  readonly signatureValid: boolean;
  /** PEM. */
  toString(): string;
}

export interface RevokedCertificate {
  serialNumber: string;
  date: Date | undefined;
  reason: RevocationReason | undefined;
}

export interface RevocationList {
  /** DER. */
  readonly raw: Buffer;
  readonly issuer: NameDescription;
  readonly thisUpdate: Date | undefined;
  readonly nextUpdate: Date | undefined;
  readonly number: bigint | undefined;
  /** Read at first use. The list's signature is checked only by `verifyChain`. */
  readonly revoked: RevokedCertificate[];
  /** PEM. */
  toString(): string;
}

function withPem<T extends { raw: Buffer }>(label: string, object: T): T {
  return Object.defineProperty(object, 'toString', { value: () => toPem(label, object.raw) });
}

export function decodeRequest(raw: Buffer): CertificateRequest | undefined {
  const decoded = native().decodeRequest(raw);
  if (!decoded) return undefined;
  const { altNames, extensions } = describeExtensions(decoded.extensions);
  const [subject, publicKey] = [describeName(decoded.subject), publicKeyFromDer(decoded.publicKey)];
  return withPem('CERTIFICATE REQUEST', {
    raw,
    subject,
    publicKey,
    signatureValid: decoded.signatureValid,
    altNames,
    extensions,
  });
}

function revokedIn(raw: Buffer): RevokedCertificate[] {
  return (native().decodeRevocationList(raw, true)?.revoked ?? []).map(
    ({ serialNumber, date, extensions }) => ({
      serialNumber,
      date,
      reason: keyFor(REVOCATION_REASONS, decodedIn(extensions, 'reasonCode')?.[0]),
    }),
  );
}

export function decodeRevocationList(raw: Buffer): RevocationList | undefined {
  const decoded = native().decodeRevocationList(raw, false);
  if (!decoded) return undefined;
  const number = decodedIn(decoded.extensions, 'crlNumber');
  let revoked: RevokedCertificate[] | undefined;
  return withPem('X509 CRL', {
    raw,
    issuer: describeName(decoded.issuer),
    thisUpdate: decoded.thisUpdate,
    nextUpdate: decoded.nextUpdate,
    number: number === undefined || number.startsWith('-') ? undefined : BigInt(`0x${number}`),
    get revoked() {
      return (revoked ??= revokedIn(raw));
    },
  });
}
