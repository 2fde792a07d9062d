// A client that asks for OCSP staples, and acts on them.
import type { X509Certificate } from 'node:crypto';
import { codedError } from '../../base/errors';
import { Listeners } from '../../base/listeners';
import { checkFields } from '../../base/options';
import { checkBoolean } from '../../base/validate';
import { Connection } from '../../connection/connection';
import type { ContextFeature } from '../../connection/context-state';
import { applyToTarget, type Registration, type Target } from '../../connection/target';
import { keepVerification } from '../../context/verify';
import { isServer } from '../../runtime/contexts';
import { describeCertificate } from '../read/describe';
import { verifyOcspResponse } from './verify';

export interface StapleOptions {
  /** Refuses any server without a staple, and not only one whose certificate says must-staple. */
  required?: boolean;
}

const rejected = (problem: string, cause?: unknown): Error =>
  codedError('STAPLE_REJECTED', `The server's OCSP staple ${problem}`, { cause });

function judge(
  staple: Buffer | null | undefined,
  [certificate, issuer]: X509Certificate[],
  required: boolean,
): Error | undefined {
  if (!certificate) return rejected('cannot be checked without a certificate');
  if (!staple?.length) {
    if (describeCertificate(certificate).mustStaple)
      return rejected('is missing, and its certificate says must-staple');
    return required ? rejected('is missing') : undefined;
  }
  if (!issuer) return rejected("cannot be checked without the certificate's issuer");
  const { status, error, revocation } = verifyOcspResponse(staple, { certificate, issuer });
  if (revocation)
    return codedError('REVOKED', `The server's certificate is revoked: ${revocation.reason}`);
  return status === 'good'
    ? undefined
    : rejected(error ? `is not valid: ${error.message}` : 'does not know the certificate', error);
}

class StapleChecks implements ContextFeature {
  readonly api = 'verifyOcspStaples';
  /** Whether each registration requires a staple. */
  readonly registrations = new Listeners<boolean>();

  get active(): boolean {
    return this.registrations.all.length > 0;
  }

  attach(connection: Connection): void {
    const { node, socket, facts } = connection;
    if (node.isServer) return connection.abort(forClients());
    const required = this.registrations.all.includes(true);
    const verdict = keepVerification(connection);
    let wasJudged = false;
    // Before the client's last flight, so that its certificate and its data stay unsent.
    node.requestStaple((staple) => {
      wasJudged = true;
      // The one has no certificate. The other fails in any case, and with its retry configs.
      if (socket.isSessionReused() || facts.ech === 'rejected') return;
      let error: Error | undefined;
      try {
        error = judge(staple, verdict().chain, required);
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
  checkFields(options, 'options', ['required']);
  const required = checkBoolean(options.required ?? false, 'required');
  if (isServer(target)) throw forClients();
  return applyToTarget(target, (context) =>
    context.feature(StapleChecks).registrations.add(required),
  );
}
