import type { TLSSocket } from 'node:tls';
import { codedError } from '../base/errors';
import { Listeners } from '../base/listeners';
import { checkOptions } from '../base/options';
import { checkBoolean, checkFunction, wrongResult } from '../base/validate';
import { warnOnce } from '../base/warnings';
import { Refusal, type Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import { warnOfDeadFeature } from '../connection/selection';
import { applyToTarget, type Registration, type Target } from '../connection/target';
import { featureBinding } from '../runtime/binding';
import {
  toVerificationResult,
  verificationErrorNumber,
  type NativeVerification,
  type VerificationResult,
} from '../runtime/verification';
import { alertName, ALERTS, type AlertName } from '../wire/alerts';

export interface VerifyCertificateOptions {
  /** Also calls the listener when a session resumes, with the leaf and the verdict that it carries. */
  resumed?: boolean;
}

export interface PeerVerification extends VerificationResult {
  /** Set if this comes from a resumed session. */
  resumed?: true;
}

interface Verifier {
  listener: (result: PeerVerification, socket: TLSSocket) => boolean | void;
  resumed: boolean;
}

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
    readonly verifiers: readonly Verifier[],
  ) {}

  decide(report: NativeVerification): number {
    const answer = this.ask(this.verifiers, () => toVerificationResult(report));
    return answer instanceof Refusal ? toDecision(answer) : answer ? ACCEPT : KEEP_VERDICT;
  }

  /** The session has only its last fault, so nothing can be excused here. */
  allowsResumed(): boolean {
    const { connection } = this;
    const chain = connection.socket.isSessionReused() ? connection.peerChain() : [];
    if (chain.length === 0) return true;
    const verdict = native().sessionVerdict(connection.id);
    const answer = this.ask(
      this.verifiers.filter(({ resumed }) => resumed),
      () => ({ ...toVerificationResult(verdict), chain: [...chain], resumed: true }),
    );
    return !(answer instanceof Refusal);
  }

  /** True if a listener accepts, and none refuses. */
  private ask(verifiers: readonly Verifier[], result: () => PeerVerification): boolean | Refusal {
    const { connection } = this;
    let accepted = false;
    for (const { listener } of verifiers) {
      const answer = connection.run('onVerifyCertificate', () =>
        listener(result(), connection.socket),
      );
      if (answer instanceof Refusal) return answer;
      if (answer === false) {
        const error = codedError(
          'CERTIFICATE_REJECTED',
          "onVerifyCertificate refused the peer's certificate",
        );
        return connection.fail(error, ALERTS.bad_certificate);
      }
      if (answer === true) accepted = true;
      else if (answer !== undefined)
        return connection.fail(wrongResult('onVerifyCertificate', 'a boolean', answer));
    }
    return accepted;
  }
}

const native = featureBinding<{
  takeVerifySlot(connection: number): void;
  sessionVerdict(connection: number): NativeVerification;
}>({
  verifyCertificate: (connection: Connection, report: NativeVerification) =>
    connection.state(Verification)?.decide(report),
});

function verifyWith(connection: Connection, verifiers: readonly Verifier[]): Verification {
  const { node, id } = connection;
  const earlier = connection.state(Verification)?.verifiers ?? [];
  native().takeVerifySlot(id);
  node.onVerifySlotTaken(() => native().takeVerifySlot(id));
  if (!node.requestsCertificate) {
    warnOnce(
      'NO_CLIENT_CERTIFICATE',
      'onVerifyCertificate runs only for a client that is asked for a certificate, and this server lacks requestCert',
    );
  }
  return connection.setState(new Verification(connection, [...earlier, ...verifiers]));
}

/** Makes a server's own context tie sessions to their names, for the sake of a selected one. */
class NamedSessions implements ContextFeature {
  readonly api = 'onVerifyCertificate';
  readonly active = false;
}

class ContextVerifiers implements ContextFeature {
  readonly api = 'onVerifyCertificate';
  readonly verifiers = new Listeners<Verifier>();

  get active(): boolean {
    return this.verifiers.all.length > 0;
  }

  private get checksResumed(): boolean {
    return this.verifiers.all.some(({ resumed }) => resumed);
  }

  attach(connection: Connection): void {
    const verification = verifyWith(connection, this.verifiers.all);
    if (!this.checksResumed) return;
    connection.node.gateSecure((proceed) =>
      verification.allowsResumed() ? proceed() : connection.cutOff(),
    );
  }

  attachThroughSni(connection: Connection): void {
    verifyWith(connection, this.verifiers.all);
    ContextState.of(connection.node.context).feature(NamedSessions);
    // TLS 1.2 selects no context when it resumes.
    if (this.checksResumed) warnOfDeadFeature(this, 'The option resumed of onVerifyCertificate');
  }
}

/**
 * Calls `listener` with the peer's chain and OpenSSL's verdict. True accepts the chain, despite the
 * faults that it was shown. False refuses it, even a valid one. Undefined keeps the verdict.
 */
export function onVerifyCertificate(
  target: Target,
  listener: (result: PeerVerification, socket: TLSSocket) => boolean | void,
  options: VerifyCertificateOptions = {},
): Registration {
  checkFunction(listener, 'listener');
  checkOptions(options, 'onVerifyCertificate', ['resumed']);
  const resumed = checkBoolean(options.resumed ?? false, 'resumed');
  return applyToTarget(target, (context) =>
    context.feature(ContextVerifiers).verifiers.add({ listener, resumed }),
  );
}
