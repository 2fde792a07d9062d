// A client that asks for OCSP staples, and acts on them.
import { codedError } from '../../base/errors';
import { Listeners } from '../../base/listeners';
import { checkFields } from '../../base/options';
import { checkBoolean } from '../../base/validate';
import { Connection } from '../../connection/connection';
import type { ContextFeature } from '../../connection/context-state';
import { applyToTarget, type Registration, type Target } from '../../connection/target';
import { keepVerification } from '../../context/verify';
import { binding } from '../../runtime/binding';
import { isServer } from '../../runtime/contexts';
import type { VerificationResult } from '../../runtime/verification';
import { describeCertificate } from '../read/describe';
import { verifyOcspResponse } from './verify';

export interface StapleOptions {
  /** Refuses any server without a staple, and not only one whose certificate says must-staple. */
  required?: boolean;
  /** Lets sessions resume, although a resumed one has no staple, and so may outlive a revocation. */
  resume?: boolean;
}

const rejected = (problem: string, cause?: unknown): Error =>
  codedError('STAPLE_REJECTED', `The server's OCSP staple ${problem}`, { cause });

function judge(
  staple: Buffer | null | undefined,
  { chain: [certificate, issuer], error: fault }: VerificationResult,
  required: boolean,
): Error | undefined {
  if (!certificate) return rejected('cannot be checked without a certificate');
  if (!staple?.length) {
    if (describeCertificate(certificate).mustStaple)
      return rejected('is missing, and its certificate says must-staple');
    return required ? rejected('is missing') : undefined;
  }
  if (!issuer)
    return rejected(
      `cannot be checked without a trusted issuer${fault ? `: ${fault.message}` : ''}`,
      fault,
    );
  const { status, error, revocation } = verifyOcspResponse(staple, { certificate, issuer });
  if (revocation)
    return codedError('REVOKED', `The server's certificate is revoked: ${revocation.reason}`);
  return status === 'good'
    ? undefined
    : rejected(error ? `is not valid: ${error.message}` : 'does not know the certificate', error);
}

function refuseToResume({ node, id }: Connection): void {
  let hasStarted = false;
  node.onHandshakeStart(() => {
    if (!hasStarted) binding().dropSession(id);
    hasStarted = true;
  });
}

class StapleChecks implements ContextFeature {
  readonly api = 'verifyOcspStaples';
  readonly registrations = new Listeners<Required<StapleOptions>>();

  get active(): boolean {
    return this.registrations.all.length > 0;
  }

  attach(connection: Connection): void {
    const { node, socket, facts } = connection;
    if (node.isServer) return connection.abort(forClients());
    const required = this.registrations.all.some((each) => each.required);
    if (!this.registrations.all.every((each) => each.resume)) refuseToResume(connection);
    const verdict = keepVerification(connection);
    let wasJudged = false;
    // Before the client's last flight, so that its certificate and its data stay unsent.
    node.requestStaple((staple) => {
      wasJudged = true;
      // The one has no certificate. The other fails in any case, and with its retry configs.
      if (socket.isSessionReused() || facts.ech === 'rejected') return;
      let error: Error | undefined;
      try {
        error = judge(staple, verdict(), required);
      } catch (cause) {
        error = rejected('is damaged', cause);
      }
      if (error) connection.abort(error);
    });
    node.gateSecure((proceed) =>
      wasJudged || socket.isSessionReused()
        ? proceed()
        : connection.abort(rejected('could not be asked for')),
    );
  }
}

const forClients = (): Error =>
  codedError('INVALID_TARGET', "verifyOcspStaples is for a client's context");

/** Makes a client ask for a staple, and fail if it is bad, says revoked, or is missing under must-staple. */
export function verifyOcspStaples(target: Target, options: StapleOptions = {}): Registration {
  checkFields(options, 'options', ['required', 'resume']);
  const required = checkBoolean(options.required ?? false, 'required');
  const resume = checkBoolean(options.resume ?? false, 'resume');
  if (isServer(target)) throw forClients();
  return applyToTarget(target, (context) =>
    context.feature(StapleChecks).registrations.add({ required, resume }),
  );
}
