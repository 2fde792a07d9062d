// A CA can sign what its own chain forbids. Nobody would accept that, so it says so.
import type { X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import { describeCertificate } from '../read/describe';
import { Store } from '../verify/store';
import { verifyChain } from '../verify/verify';

const VIOLATIONS = ['PERMITTED_VIOLATION', 'EXCLUDED_VIOLATION', 'PATH_LENGTH_EXCEEDED'];

export class Constraints {
  /** Undefined for a chain without constraints. */
  private readonly store: Store | undefined;
  private readonly allowsAnotherCa: boolean;

  constructor(chain: readonly X509Certificate[]) {
    const described = chain.map(describeCertificate);
    this.allowsAnotherCa = described.every(
      ({ pathLength = Infinity }, depth) => pathLength > depth,
    );
    if (!this.allowsAnotherCa || described.some(({ nameConstraints }) => nameConstraints))
      this.store = new Store({ roots: chain.slice(-1), intermediates: chain.slice(0, -1) });
  }

  /** Why verifiers will refuse the certificate, if the CA's constraints make them. */
  violationBy(der: Buffer): string | undefined {
    if (!this.store) return undefined;
    const certificate = certificateFromDer(der);
    if (certificate.ca && !this.allowsAnotherCa)
      return "It is a CA, and this CA's path length allows no other below it";
    const { errors } = verifyChain(certificate, {
      store: this.store,
      partialChain: true,
      securityLevel: 0,
    });
    const violation = errors.find(({ code }) => VIOLATIONS.includes(code));
    return (
      violation && `It is outside this CA's name constraints or path length (${violation.message})`
    );
  }
}
