import { randomUUID } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { Extension } from '../hello/wire';
import { binding } from '../runtime/binding';
import type { Connection } from '../runtime/connection';
import type { ContextFeature } from '../runtime/context-state';
import { codedError } from '../runtime/errors';
import type { NativeContext } from '../runtime/node-internals';
import { applyToTarget } from '../runtime/target';
import { checkBoolean, checkObject } from '../runtime/validate';
import { impersonateOn, needsAnswers } from './connection';
import { Plan, type Offer, type UnsupportedFeature } from './plan';
import { policyOf } from './policy';
import { resolveTemplate, type HelloTemplate } from './template';

export interface ImpersonateOptions extends Omit<SecureContextOptions, 'ecdhCurve' | 'sigalgs'> {
  /** Sends what this runtime cannot honour, although a server may then pick it. */
  exact?: boolean;
}

export interface Impersonation {
  /** To spread into the options of `tls.connect`, `https.Agent`, `http2.connect` or undici. */
  tlsOptions: {
    secureContext: SecureContext;
    ALPNProtocols?: string[];
    /** Unique, because Node 20's agents tell their pools apart by this and not by the context. */
    sessionIdContext: string;
  };
  /** Every difference from the template. */
  unsupported: UnsupportedFeature[];
}

interface OfferBinding {
  configureOffer(context: NativeContext, offer: Offer, securityLevel: number): void;
}

class ContextImpersonation implements ContextFeature {
  readonly api = 'impersonate';
  readonly active = true;
  private plan!: Plan;
  private reportsAnswers = false;

  use(plan: Plan): void {
    this.plan = plan;
    this.reportsAnswers = needsAnswers(plan);
  }

  attach(connection: Connection): void {
    if (!connection.isServer) impersonateOn(connection, this.plan, this.reportsAnswers);
  }
}

/** Makes a client context whose ClientHello looks like the template's. */
export function impersonate(
  template: HelloTemplate,
  options: ImpersonateOptions = {},
): Impersonation {
  checkObject(options, 'options');
  const exact = checkBoolean(options.exact ?? false, 'exact');
  const { ecdhCurve, sigalgs }: SecureContextOptions = options;
  if (ecdhCurve !== undefined || sigalgs !== undefined) {
    throw codedError(
      'INVALID_ARG_VALUE',
      'The template decides ecdhCurve and sigalgs: edit its spec',
    );
  }
  const spec = resolveTemplate(template);
  const policy = policyOf(options);
  const plan = new Plan(spec, policy, exact);
  const suites = plan.offer.cipherSuites.map((id) => policy.cipherSuites.get(id));
  // The user's list may have set the level. Node allows that only beside a TLS 1.2 suite.
  const level = plan.offer.minVersion < 0x304 ? `:@SECLEVEL=${policy.securityLevel}` : '';
  const secureContext = createSecureContext({ ...options, ciphers: suites.join(':') + level });
  binding<OfferBinding>().configureOffer(
    secureContext.context as NativeContext,
    plan.offer,
    policy.securityLevel,
  );
  applyToTarget(secureContext, (state) => state.feature(ContextImpersonation).use(plan));

  // Node would encode other names as UTF-8. The context has them as its default in any case.
  const protocols = plan.slot(Extension.alpn)?.protocols ?? [];
  const printable = protocols.length > 0 && protocols.every((name) => /^[ -~]+$/.test(name));
  return {
    tlsOptions: {
      secureContext,
      ...(printable && { ALPNProtocols: [...protocols] }),
      sessionIdContext: randomUUID().replaceAll('-', ''),
    },
    unsupported: plan.unsupported.map((feature) => ({ ...feature })),
  };
}
