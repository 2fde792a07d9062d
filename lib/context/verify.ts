import type { TLSSocket } from 'node:tls';
import { codedError } from '../base/errors';
import { Listeners } from '../base/listeners';
import { checkOptions } from '../base/options';
import { checkBoolean, checkFunction, checkTimeout, wrongResult } from '../base/validate';
import { warnOnce } from '../base/warnings';
import { Refusal, type Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import { warnOfDeadFeature } from '../connection/selection';
import { applyToTarget, type Registration, type Target } from '../connection/target';
import {
  afterAnswers,
  askEach,
  isWaiting,
  prepareToWaitForCertificate,
} from '../connection/waiting';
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
  /** How long the listener's Promise may take, in milliseconds. The default is 30,000, and 0 waits for ever. */
  timeout?: number;
}

export interface PeerVerification extends VerificationResult {
  /** Set if this comes from a resumed session. */
  resumed?: true;
}

interface Verifier {
  listener: (result: PeerVerification, socket: TLSSocket) => unknown;
  resumed: boolean;
  timeout: number;
}

/** Once this program has called `requestCertificate`, a server without requestCert is no mistake. */
let asksAfterHandshakes = false;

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
  verifiers: readonly Verifier[] = [];
  /** Kept for `keepVerification`, which sets it to null first. */
  report: NativeVerification | null | undefined;

  constructor(private readonly connection: Connection) {
    const { node, id } = connection;
    native().takeVerifySlot(id);
    node.onVerifySlotTaken(() => native().takeVerifySlot(id));
  }

  static of(connection: Connection): Verification {
    return connection.state(Verification) ?? connection.setState(new Verification(connection));
  }

  decide(report: NativeVerification): number {
    const { connection } = this;
    if (this.report !== undefined) this.report = report;
    if (connection.facts.ech === 'rejected') return KEEP_VERDICT;
    let accepted = false;
    const refusal = this.ask(
      this.verifiers,
      () => toVerificationResult(report),
      () => (accepted = true),
    );
    if (refusal) return toDecision(refusal);
    if (!isWaiting(connection)) return accepted ? ACCEPT : KEEP_VERDICT;
    afterAnswers(connection, () => accepted && native().excuseChain(connection.id));
    return KEEP_VERDICT;
  }

  /** The session has only its last fault, so nothing can be excused here. */
  checkResumed(): Refusal | undefined {
    const { connection } = this;
    const chain = connection.socket.isSessionReused() ? connection.peerChain() : [];
    if (chain.length === 0) return undefined;
    const verifiers = this.verifiers.filter(({ resumed }) => resumed);
    return this.ask(verifiers, () => ({
      ...standingVerdict(connection),
      chain: [...chain],
      resumed: true,
    }));
  }

  private ask(
    verifiers: readonly Verifier[],
    result: () => PeerVerification,
    onAccept?: () => void,
  ): Refusal | undefined {
    const { connection } = this;
    const name = 'onVerifyCertificate';
    return askEach(connection, verifiers, ({ listener, timeout }) => ({
      name,
      timeout,
      ask: () => listener(result(), connection.socket),
      judge(answer) {
        if (answer === true) onAccept?.();
        if (answer === true || answer === undefined) return undefined;
        if (answer !== false) return connection.fail(wrongResult(name, 'a boolean', answer));
        const error = codedError('CERTIFICATE_REJECTED', `${name} refused the peer's certificate`);
        return connection.fail(error, ALERTS.bad_certificate);
      },
    }));
  }
}

const native = featureBinding<{
  takeVerifySlot(connection: number): void;
  excuseChain(connection: number): void;
  sessionVerdict(connection: number): NativeVerification;
}>({
  verifyCertificate: (connection: Connection, report: NativeVerification) =>
    connection.state(Verification)?.decide(report),
});

/** With only the last fault, and no chain. */
export function standingVerdict(connection: Connection): VerificationResult {
  return toVerificationResult(native().sessionVerdict(connection.id));
}

/** For `requestCertificate`. */
export function watchNextVerification(connection: Connection): () => VerificationResult {
  asksAfterHandshakes = true;
  return keepVerification(connection);
}

/** Returns the way to get the result of the connection's next verification, once listeners have had their say. */
export function keepVerification(connection: Connection): () => VerificationResult {
  const verification = Verification.of(connection);
  verification.report = null;
  return () => {
    if (!verification.report) return { valid: false, chain: [], errors: [] };
    const result = toVerificationResult(verification.report);
    return standingVerdict(connection).valid
      ? { valid: true, chain: result.chain, errors: [] }
      : result;
  };
}

function warnIfNeverAsked(connection: Connection): void {
  const { node, facts } = connection;
  if (node.requestsCertificate || facts.hasHelloListeners || asksAfterHandshakes) return;
  warnOnce(
    'NO_CLIENT_CERTIFICATE',
    'onVerifyCertificate runs only for a client that is asked for a certificate, and this server lacks requestCert',
  );
}

function verifyWith(connection: Connection, verifiers: readonly Verifier[]): Verification {
  const verification = Verification.of(connection);
  verification.verifiers = [...verification.verifiers, ...verifiers];
  prepareToWaitForCertificate(connection);
  if (connection.node.requestsCertificate) return verification;
  // Until then, requestCertificate may still ask.
  for (const end of ['prefinish', 'close'])
    connection.socket.once(end, () => warnIfNeverAsked(connection));
  return verification;
}

/** Makes a server's own context tie sessions to their names, for the sake of a selected one. */
class NamedSessions implements ContextFeature {
  readonly api = 'onVerifyCertificate';
  readonly active = false;
}

const checksResumed = (verifiers: readonly Verifier[]): boolean =>
  verifiers.some(({ resumed }) => resumed);

class ContextVerifiers implements ContextFeature {
  readonly api = 'onVerifyCertificate';
  readonly verifiers = new Listeners<Verifier>();

  get active(): boolean {
    return this.verifiers.all.length > 0;
  }

  attachAgain(connection: Connection, earlier: Connection): void {
    const verifiers = earlier.state(Verification)?.verifiers;
    if (verifiers) this.attach(connection, verifiers);
  }

  attach(connection: Connection, verifiers = this.verifiers.all): void {
    const verification = verifyWith(connection, verifiers);
    if (!checksResumed(verifiers)) return;
    connection.node.gateSecure((proceed) =>
      verification.checkResumed() ? connection.cutOff() : afterAnswers(connection, proceed),
    );
  }

  attachThroughSni(connection: Connection): void {
    verifyWith(connection, this.verifiers.all);
    ContextState.of(connection.node.context).feature(NamedSessions);
    // TLS 1.2 selects no context when it resumes.
    if (checksResumed(this.verifiers.all))
      warnOfDeadFeature(this, 'The option resumed of onVerifyCertificate');
  }
}

/**
 * Calls `listener` with the peer's chain and OpenSSL's verdict. True accepts the chain, despite the
 * faults that it was shown. False refuses it, even a valid one. Undefined keeps the verdict.
 * It may be async.
 */
export function onVerifyCertificate(
  target: Target,
  listener: (
    result: PeerVerification,
    socket: TLSSocket,
  ) => boolean | void | PromiseLike<boolean | void>,
  options: VerifyCertificateOptions = {},
): Registration {
  checkFunction(listener, 'listener');
  checkOptions(options, 'onVerifyCertificate', ['resumed', 'timeout']);
  const resumed = checkBoolean(options.resumed ?? false, 'resumed');
  const timeout = checkTimeout(options.timeout);
  return applyToTarget(target, (context) =>
    context.feature(ContextVerifiers).verifiers.add({ listener, resumed, timeout }),
  );
}
