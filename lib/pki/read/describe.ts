import type { X509Certificate } from 'node:crypto';
import { codedError } from '../../base/errors';
import { describeName, type NameDescription } from '../names';
import { native, type NativeCertificate } from '../native';
import { describeExtensions, type DescribedExtensions } from './describe-extensions';
import { toCertificate, type CertificateInput } from './inputs';

export type { ExtensionDescription } from './describe-extensions';

export interface CertificateDescription extends DescribedExtensions {
  version: number;
  /** In hex, as `X509Certificate` has it. */
  serialNumber: string;
  subject: NameDescription;
  issuer: NameDescription;
  notBefore: Date;
  notAfter: Date;
  signatureAlgorithm: { oid: string; name?: string };
}

export function decodeCertificate(
  certificate: X509Certificate,
): NativeCertificate & { notBefore: Date; notAfter: Date } {
  const decoded = native().decodeCertificate(certificate.raw);
  const { notBefore, notAfter } = decoded ?? {};
  if (!decoded || !notBefore || !notAfter)
    throw codedError('DAMAGED_FILE', "The certificate's validity cannot be read");
  return { ...decoded, notBefore, notAfter };
}

/** A certificate's fields as plain data. The text in them is the issuer's: escape it for display. */
export function describeCertificate(certificate: CertificateInput): CertificateDescription {
  const decoded = decodeCertificate(toCertificate(certificate, 'certificate'));
  const { version, serialNumber, notBefore, notAfter, signatureAlgorithm } = decoded;
  const [subject, issuer] = [describeName(decoded.subject), describeName(decoded.issuer)];
  return {
    version,
    serialNumber,
    subject,
    issuer,
    notBefore,
    notAfter,
    signatureAlgorithm,
    ...describeExtensions(decoded.extensions),
  };
}
