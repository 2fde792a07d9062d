// What to do about a certificate that is not trusted.
import type { VerificationResult } from '../../index';
import { describeCertificate } from '../../pki';
import { nameText, subjectOf } from '../inspect';

/** `code` is Node's, which also covers the host's name. */
export function adviceFor(code: string, { chain, errors }: VerificationResult): string | undefined {
  const culprit = chain[errors.find((each) => each.code === code)?.depth ?? 0];
  if (!culprit) return undefined;
  const [subject, { issuer, issuerUrls = [], notBefore, notAfter }] = [
    subjectOf(culprit),
    describeCertificate(culprit),
  ];
  switch (code) {
    case 'DEPTH_ZERO_SELF_SIGNED_CERT':
      return 'It is self-signed. If its owner confirms its SHA-256, give their copy to --ca';
    case 'SELF_SIGNED_CERT_IN_CHAIN':
      return `Its root, ${subject}, is not trusted. If that is your CA or your proxy's, give its certificate to --ca`;
    case 'UNABLE_TO_GET_ISSUER_CERT':
      return `${subject} is an intermediate. Give its root to --ca too`;
    case 'UNABLE_TO_VERIFY_LEAF_SIGNATURE':
      return `The server does not send the certificate of ${nameText(issuer)}. If that is an intermediate, the server must add it to its chain${issuerUrls[0] ? ` (from ${issuerUrls[0]})` : ''}. If it is a private root, give it to --ca`;
    case 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY':
      return `The chain leads to ${nameText(issuer)}, which is not trusted. If it is a private root, give it to --ca`;
    case 'CERT_HAS_EXPIRED':
      return `${subject} expired on ${notAfter.toISOString()}. It must be renewed, unless this machine's clock is wrong`;
    case 'CERT_NOT_YET_VALID':
      return `${subject} starts on ${notBefore.toISOString()}. Check this machine's clock`;
    case 'ERR_TLS_CERT_ALTNAME_INVALID':
      return `It is for ${culprit.subjectAltName ?? subject}. Connect by such a name, or give one to --servername`;
    case 'INVALID_PURPOSE':
      return `${subject} is not for TLS servers. It must be issued again, with the usage serverAuth`;
    default:
      return errors[0] && `${subjectOf(chain[errors[0].depth] ?? culprit)}: ${errors[0].message}`;
  }
}
