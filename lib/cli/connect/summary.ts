// What connect reports under its ladder.
import type { X509Certificate } from 'node:crypto';
import type { EchRejectedError, VerificationResult } from '../../index';
import { describeCertificate } from '../../pki';
import { nameText, subjectOf } from '../inspect';
import { fields, type Line } from '../output';
import { adviceFor } from './advice';
import { named } from './decode';
import { describeStaple, type Visit } from './session';

interface Link {
  subject: string;
  issuer: string;
  notAfter: Date;
  sha256: string;
}

type Text =
  | 'protocol'
  | 'cipher'
  | 'group'
  | 'signatureScheme'
  | 'alpn'
  | 'subject'
  | 'authorizationError'
  | 'advice'
  | 'staple'
  | 'resumption'
  | 'ech'
  | 'retryConfigList'
  | 'ja3s';

export interface Summary extends Partial<Record<Text, string>> {
  authorized?: boolean;
  /** As the server sent it. */
  chain?: Link[];
}

const HUNG_UP =
  'The server closed the connection at once. If it wants a client certificate, it may have refused yours';

function linkOf(certificate: X509Certificate): Link {
  const { issuer, notAfter } = describeCertificate(certificate);
  return {
    subject: subjectOf(certificate),
    issuer: nameText(issuer),
    notAfter,
    sha256: certificate.fingerprint256,
  };
}

function resumptionOf(
  { isAccepted, ticket }: Visit,
  second: Visit | undefined,
): string | undefined {
  if (second)
    return second.error
      ? `failed: ${second.error.message}`
      : second.handshake?.resumed
        ? 'resumed'
        : 'refused';
  return isAccepted ? (ticket ? 'offered' : 'not offered') : undefined;
}

export function summarize(
  first: Visit,
  second: Visit | undefined,
  verification: VerificationResult | undefined,
): Summary {
  const { socket, handshake, error } = first;
  if ((error as EchRejectedError | undefined)?.code === 'ERR_TLSCRAFT_ECH_REJECTED')
    return {
      ech: 'rejected',
      retryConfigList: (error as EchRejectedError).retryConfigList?.toString('base64'),
    };
  if (/wrong version number|packet length too long/.test(error?.message ?? ''))
    return { advice: 'That port does not start with TLS. For mail or PostgreSQL, give --starttls' };
  if (!socket || !handshake) return {};
  const { version, cipherSuite, group, signatureScheme, peerChain, ech, serverHello } = handshake;
  const authorizationError = socket.authorized ? undefined : String(socket.authorizationError);
  return {
    protocol: named('version', version),
    cipher: named('cipherSuite', cipherSuite),
    group: group === undefined ? undefined : named('group', group),
    signatureScheme:
      signatureScheme === undefined ? undefined : named('signatureScheme', signatureScheme),
    alpn: first.alpn,
    subject: peerChain[0]?.subject?.replaceAll('\n', ', '),
    authorized: socket.authorized,
    authorizationError,
    advice: authorizationError
      ? verification && adviceFor(authorizationError, verification)
      : first.hungUp
        ? HUNG_UP
        : undefined,
    chain: peerChain.map(linkOf),
    staple: describeStaple(first.staple, verification?.chain ?? []),
    resumption: resumptionOf(first, second),
    ech,
    ja3s: serverHello.ja3s,
  };
}

export function drawSummary(summary: Summary, ours: Record<string, string | undefined>): Line[] {
  const chain = (summary.chain ?? []).flatMap(
    ({ subject, issuer, notAfter, sha256 }, depth): Line[] => [
      [`${depth}  ${subject}`],
      ...fields({ Issuer: issuer, Expires: notAfter.toISOString(), 'SHA-256': sha256 }, '   '),
      [],
    ],
  );
  return [
    ...chain,
    ...fields({
      Protocol: summary.protocol,
      Cipher: summary.cipher,
      Group: summary.group,
      Signature: summary.signatureScheme,
      ALPN: summary.protocol && (summary.alpn ?? 'none'),
      Resumption: summary.resumption,
      ECH: summary.ech,
      'Retry with': summary.retryConfigList && `--ech ${summary.retryConfigList}`,
      JA3S: summary.ja3s,
      ...ours,
      Staple: summary.staple,
      Server: summary.subject,
      Certificate: summary.authorized
        ? summary.staple?.startsWith('REVOKED')
          ? 'trusted, but REVOKED'
          : 'valid'
        : summary.authorizationError && `NOT VALID: ${summary.authorizationError}`,
      Advice: summary.advice,
    }),
  ];
}
