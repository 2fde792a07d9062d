import {
  createSecureContext,
  type ConnectionOptions,
  type SecureContext,
  type SecureContextOptions,
} from 'node:tls';
import { codedError } from '../base/errors';
import { checkOptions, warnIfSet } from '../base/options';
import { checkBoolean, checkObject } from '../base/validate';
import { adoptTarget } from '../connection/target';
import { Extension, TLS_1_3 } from '../wire/constants';
import { ContextImpersonation } from './context';
import { IMPERSONATE_OPTIONS } from './options';
import { protocolsOf, switchesOfOptions, type Choices } from './plan/choices';
import type { UnsupportedFeature } from './plan/draft';
import { makePlan, plannedExtension } from './plan/plan';
import { policyOf } from './plan/policy';
import { checkLimits } from './spec/limits';
import { specOf, type HelloTemplate } from './spec/resolve';

/** Node takes these from each connection, and not from its context. */
type PassedOn = Pick<ConnectionOptions, 'checkServerIdentity' | 'rejectUnauthorized'>;

export interface ImpersonateOptions
  extends Omit<SecureContextOptions, 'ecdhCurve' | 'sigalgs'>, PassedOn {
  /** Sends what this runtime cannot honour, although a server may then pick it. */
  exact?: boolean;
  /** In place of the template's. */
  ALPNProtocols?: readonly string[] | readonly Uint8Array[] | Uint8Array;
}

export interface Impersonation {
  /** To spread into the options of `tls.connect`, `https.Agent`, `http2.connect` or undici. */
  tlsOptions: PassedOn & {
    secureContext: SecureContext;
    ALPNProtocols?: string[];
    /** Unique, for pools that tell contexts apart by their options. */
    sessionIdContext: string;
  };
  /** Every difference from the template. */
  unsupported: UnsupportedFeature[];
}

function choicesOf(options: ImpersonateOptions): Choices {
  checkObject(options, 'options');
  const exact = checkBoolean(options.exact ?? false, 'exact');
  const { ecdhCurve, sigalgs }: SecureContextOptions = options;
  if (ecdhCurve !== undefined || sigalgs !== undefined) {
    throw codedError(
      'INVALID_ARG_VALUE',
      'The template decides ecdhCurve and sigalgs: edit its spec',
    );
  }
  checkOptions(options, 'impersonate', IMPERSONATE_OPTIONS);
  warnIfSet(options, ['ALPNCallback'], 'on a client');
  return {
    exact,
    hasCertificate: Boolean(options.cert ?? options.pfx ?? options.clientCertEngine),
    protocols: protocolsOf(options.ALPNProtocols),
    switches: switchesOfOptions(options),
  };
}

/** Makes a client context whose ClientHello looks like the template's. */
export function impersonate(
  template: HelloTemplate,
  options: ImpersonateOptions = {},
): Impersonation {
  const choices = choicesOf(options);
  const assumed: UnsupportedFeature[] = [];
  const spec = checkLimits(
    specOf(template, 'template', (kind, id, reason) =>
      assumed.push({ kind, id, effect: 'assumed', reason }),
    ),
  );
  const policy = policyOf(options);
  const plan = makePlan(spec, policy, choices);
  // The user's list may have set the level. Node allows that only beside a TLS 1.2 suite.
  const level = plan.offer.minVersion < TLS_1_3 ? `:@SECLEVEL=${policy.securityLevel}` : '';
  const secureContext = createSecureContext({ ...options, ciphers: plan.offer.ciphers + level });
  const context = adoptTarget(secureContext);
  context
    .feature(ContextImpersonation)
    .start(plan, (switches) =>
      makePlan(spec, policy, { ...choices, switches: new Map([...choices.switches, ...switches]) }),
    );

  // Node would encode other names as UTF-8. The context has them as its default in any case.
  const protocols = plannedExtension(plan, Extension.alpn)?.protocols ?? [];
  const printable = protocols.length > 0 && protocols.every((name) => /^[ -~]+$/.test(name));
  const { checkServerIdentity, rejectUnauthorized } = options;
  const tlsOptions = {
    secureContext,
    ...(printable && { ALPNProtocols: [...protocols] }),
    ...(checkServerIdentity !== undefined && { checkServerIdentity }),
    ...(rejectUnauthorized !== undefined && { rejectUnauthorized }),
    sessionIdContext: context.name,
  };
  const unsupported = [...assumed, ...plan.unsupported.map((each) => ({ ...each }))];
  // The options are at the top too, or spreading the whole result would send Node's own hello.
  return { ...tlsOptions, tlsOptions, unsupported };
}
