// Recent Nodes refuse chains through compromised CA keys, and show their list to handshakes only.
import { createSecureContext, type SecureContext } from 'node:tls';
import { nativeContextOf } from '../../runtime/contexts';
import { verificationErrorNumber, type NativeVerification } from '../../runtime/verification';
import { EMPTY, Extension, Handshake, TLS_1_2 } from '../../wire/constants';
import { toRecords } from '../../wire/records';
import { Writer } from '../../wire/writer';
import { native } from '../native';

const SUITE = { name: 'ECDHE-RSA-AES128-GCM-SHA256', id: 0xc02f };

let trustsNothing: SecureContext | undefined;

/** What a TLS 1.2 server says up to its Certificate. */
function serverFlight(chain: readonly Buffer[]): Buffer {
  const messages = new Writer();
  messages.uint(1, Handshake.serverHello).nested(3, () => {
    messages
      .uint(2, TLS_1_2)
      .bytes(new Uint8Array(32))
      .vector(1, EMPTY)
      .uint(2, SUITE.id)
      .uint(1, 0);
    messages.nested(2, () => messages.entry(Extension.renegotiationInfo, Uint8Array.of(0)));
  });
  messages.uint(1, Handshake.certificate).nested(3, () => {
    messages.nested(3, () => chain.forEach((der) => messages.vector(3, der)));
  });
  return toRecords(messages.finish(), undefined, TLS_1_2);
}

/** The fault that Node's own TLS would add for this chain, if any. */
export function blockedByNode(chain: readonly Buffer[]): NativeVerification['errors'] {
  if (chain.length === 0) return [];
  trustsNothing ??= createSecureContext({
    ca: [],
    ciphers: SUITE.name,
    minVersion: 'TLSv1.2',
    maxVersion: 'TLSv1.2',
  });
  const depth = native().findBlockedCertificate(
    nativeContextOf(trustsNothing),
    serverFlight(chain),
  );
  if (depth === undefined) return [];
  const message = 'certificate revoked: Node blocks its key';
  return [{ number: verificationErrorNumber('CERT_REVOKED'), message, depth }];
}
