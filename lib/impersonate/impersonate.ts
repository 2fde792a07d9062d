import { randomBytes } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { codedError } from '../base/errors';
import { checkBoolean, checkObject } from '../base/validate';
import type { Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import { startPairing } from '../connection/pairing';
import { Extension } from '../hello/wire';
import type { NativeContext } from '../runtime/node-internals';
import { impersonateOn, needsAnswers } from './connection';
import { Layout } from './layout';
import { configureOffer } from './offer';
import { Plan, type UnsupportedFeature } from './plan';
import { policyOf } from './policy';
import { resolveTemplate, type HelloTemplate } from './resolve';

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

class ContextImpersonation implements ContextFeature {
  readonly api = 'impersonate';
  readonly active = true;
  private plan!: Plan;
  private layout: Layout | undefined;
  private reportsAnswers = false;

  use(plan: Plan): void {
    this.plan = plan;
    this.reportsAnswers = needsAnswers(plan);
  }

  attach(connection: Connection): void {
    if (connection.isServer) return;
    impersonateOn(connection, (this.layout ??= new Layout(this.plan)), this.reportsAnswers);
  }
}

let namePrefix: string | undefined;
let namesMade = 0;

/** At most 32 characters. The prefix keeps copies of the package apart. */
function uniqueName(): string {
  return (namePrefix ??= randomBytes(8).toString('hex')) + String(namesMade++);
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
  const resolved = resolveTemplate(template);
  const policy = policyOf(options);
  const plan = new Plan(resolved, policy, exact);
  // The user's list may have set the level. Node allows that only beside a TLS 1.2 suite.
  const level = plan.offer.minVersion < 0x304 ? `:@SECLEVEL=${policy.securityLevel}` : '';
  const secureContext = createSecureContext({ ...options, ciphers: plan.offer.ciphers + level });
  const native = secureContext.context as NativeContext;
  configureOffer(native, policy.securityLevel, plan.offer);
  startPairing();
  ContextState.of(native).feature(ContextImpersonation).use(plan);

  // Node would encode other names as UTF-8. The context has them as its default in any case.
  const protocols = plan.slot(Extension.alpn)?.protocols ?? [];
  const printable = protocols.length > 0 && protocols.every((name) => /^[ -~]+$/.test(name));
  return {
    tlsOptions: {
      secureContext,
      ...(printable && { ALPNProtocols: [...protocols] }),
      sessionIdContext: uniqueName(),
    },
    unsupported: plan.unsupported.map((feature) => ({ ...feature })),
  };
}
