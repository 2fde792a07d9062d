import type { TLSSocket } from 'node:tls';
import { codedError } from '../base/errors';
import { Listeners } from '../base/listeners';
import { checkFunction, wrongResult } from '../base/validate';
import { alertName, ALERTS, type AlertName } from '../connection/alert';
import { Refusal, type Connection } from '../connection/connection';
import type { ContextFeature } from '../connection/context-state';
import { applyToTarget, type Registration, type Target } from '../connection/target';
import { featureBinding } from '../runtime/binding';
import {
  toVerificationResult,
  verificationErrorNumber,
  type NativeVerification,
  type VerificationResult,
} from '../runtime/verification';

type VerifyListener = (result: VerificationResult, socket: TLSSocket) => boolean | void;

const ACCEPT = 0;
const KEEP_VERDICT = -1;

/** Here OpenSSL derives the alert from a verification error, so only these can be chosen. */
const ERROR_FOR_ALERT: Partial<Record<AlertName, string>> = {
  certificate_expired: 'CERT_HAS_EXPIRED',
  certificate_revoked: 'CERT_REVOKED',
  certificate_unknown: 'SUBJECT_ISSUER_MISMATCH',
  decrypt_error: 'CERT_SIGNATURE_FAILURE',
  handshake_failure: 'APPLICATION_VERIFICATION',
  internal_error: 'INVALID_CALL',
  unknown_ca: 'UNABLE_TO_GET_ISSUER_CERT',
  unsupported_certificate: 'INVALID_PURPOSE',
};

function toDecision({ alert }: Refusal): number {
  return verificationErrorNumber(ERROR_FOR_ALERT[alertName(alert) as AlertName] ?? 'CERT_REJECTED');
}

class Verification {
  constructor(
    private readonly connection: Connection,
    private readonly listeners: readonly VerifyListener[],
  ) {}

  decide(report: NativeVerification): number {
    const { connection } = this;
    let decision = KEEP_VERDICT;
    for (const listener of this.listeners) {
      const answer = connection.run('onVerifyCertificate', () =>
        listener(toVerificationResult(report), connection.socket),
      );
      if (answer instanceof Refusal) return toDecision(answer);
      if (answer === false) {
        const error = codedError(
          'CERTIFICATE_REJECTED',
          "onVerifyCertificate refused the peer's certificate",
        );
        return toDecision(connection.fail(error, ALERTS.bad_certificate));
      }
      if (answer === true) decision = ACCEPT;
      else if (answer !== undefined) {
        return toDecision(connection.fail(wrongResult('onVerifyCertificate', 'a boolean', answer)));
      }
    }
    return decision;
  }
}

const native = featureBinding<{ takeVerifySlot(connection: number): void }>({
  verifyCertificate: (connection: Connection, report: NativeVerification) =>
    connection.state(Verification)?.decide(report) ?? KEEP_VERDICT,
});

class ContextVerifiers implements ContextFeature {
  readonly api = 'onVerifyCertificate';
  readonly listeners = new Listeners<VerifyListener>();

  get active(): boolean {
    return this.listeners.all.length > 0;
  }

  attach(connection: Connection): void {
    const { handle, id } = connection;
    connection.setState(new Verification(connection, this.listeners.all));
    native().takeVerifySlot(id);
    // socket.renegotiate() puts Node's callback back.
    const { setVerifyMode } = handle;
    handle.setVerifyMode = (...args) => {
      setVerifyMode.apply(handle, args);
      native().takeVerifySlot(id);
    };
  }
}

/**
 * Calls `listener` with the peer's chain and OpenSSL's verdict. True accepts the chain, even an
 * invalid one. False refuses it, even a valid one. Undefined keeps the verdict.
 */
export function onVerifyCertificate(
  target: Target,
  listener: (result: VerificationResult, socket: TLSSocket) => boolean | void,
): Registration {
  checkFunction(listener, 'listener');
  return applyToTarget(target, (context) =>
    context.feature(ContextVerifiers).listeners.add(listener),
  );
}
