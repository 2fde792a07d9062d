import { isIP } from 'node:net';
import { checkOid } from '../../base/der';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import {
  checkBoolean,
  checkChoice,
  checkInteger,
  checkList,
  checkString,
  wrongType,
} from '../../base/validate';
import { applyToTarget, type Target } from '../../connection/target';
import { addRoots } from '../../runtime/contexts';
import {
  toVerificationResult,
  VERIFY_FLAGS,
  type VerificationResult,
} from '../../runtime/verification';
import { toHostName } from '../general-names';
import { native, type VerifyParameters } from '../native';
import { keysOf, OID } from '../oids';
import {
  checkDate,
  toCertificate,
  toCertificateList,
  toRevocationLists,
  type CertificateInput,
  type OneOrMany,
} from '../read/inputs';
import type { RevocationList } from '../read/objects';
import { blockedByNode } from './blocklist';
import { Store, toRoots, type TrustStore } from './store';

/** OpenSSL's X509_PURPOSE_ numbers. */
const PURPOSES = {
  any: 0,
  client: 1,
  clientAuth: 1,
  server: 2,
  serverAuth: 2,
  emailProtection: 4,
  timeStamping: 9,
};

export interface VerifyOptions {
  /** In place of `roots`. `intermediates` and `crls` add to its own. */
  store?: TrustStore;
  /** The default is Node's bundled roots. */
  roots?: OneOrMany<CertificateInput>;
  intermediates?: OneOrMany<CertificateInput>;
  /** If given, every certificate of the chain needs a current CRL among these. */
  crls?: OneOrMany<RevocationList | string | Uint8Array>;
  /** The default is now. */
  time?: Date;
  /** The default is `server` with `hostname`, and otherwise `any`. */
  purpose?: keyof typeof PURPOSES;
  /** A host name or an IP address that the leaf must have. */
  hostname?: string;
  /** OpenSSL's level. The default, 2, refuses SHA-1 and RSA below 2048 bits. */
  securityLevel?: number;
  /** OIDs, of which the chain must be valid for one. */
  policies?: readonly string[];
  /** Lets a certificate that is not self-signed be a root. */
  partialChain?: boolean;
}

export const VERIFY_OPTIONS: (keyof VerifyOptions)[] = [
  'store',
  'roots',
  'intermediates',
  'crls',
  'time',
  'purpose',
  'hostname',
  'securityLevel',
  'policies',
  'partialChain',
];

let bundledRoots: Store | undefined;

function storeFor({ store, roots }: VerifyOptions): Store {
  if (store === undefined)
    return roots === undefined ? (bundledRoots ??= new Store({})) : new Store({ roots });
  if (!(store instanceof Store)) throw wrongType('store', 'a TrustStore', store);
  if (roots !== undefined)
    throw codedError('INVALID_ARG_VALUE', 'Give roots to createTrustStore, and not beside store');
  return store;
}

function nameToMatch(hostname: unknown): Pick<VerifyParameters, 'host' | 'address'> {
  if (hostname === undefined) return { host: undefined, address: undefined };
  const text = checkString(hostname, 'hostname').replace(/^\[(.*)\]$/, '$1');
  if (isIP(text) && !text.includes('%')) return { host: undefined, address: text };
  const host = toHostName(text);
  // OpenSSL would take an empty name for no check, and a leading dot for any subdomain.
  if (!host) throw codedError('INVALID_ARG_VALUE', 'hostname must be a host name or an IP address');
  return { host, address: undefined };
}

function parametersOf(options: VerifyOptions): VerifyParameters {
  const { crls, hostname, purpose = hostname === undefined ? 'any' : 'server', policies } = options;
  const {
    policyCheck,
    explicitPolicy,
    crlCheck,
    crlCheckAll,
    extendedCrlSupport,
    useDeltaCrls,
    partialChain,
  } = VERIFY_FLAGS;
  let flags: number = policyCheck;
  if (crls !== undefined || (options.store instanceof Store && options.store.checksCrls))
    flags |= crlCheck | crlCheckAll | extendedCrlSupport | useDeltaCrls;
  if (policies !== undefined) flags |= explicitPolicy;
  if (checkBoolean(options.partialChain ?? false, 'partialChain')) flags |= partialChain;
  return {
    flags,
    securityLevel: checkInteger(options.securityLevel ?? 2, 'securityLevel', 0, 5),
    time: Math.floor(checkDate(options.time ?? new Date(), 'time').getTime() / 1000),
    purpose: PURPOSES[checkChoice(purpose, 'purpose', keysOf(PURPOSES))],
    policies: checkList(policies ?? [OID.anyPolicy], 'policies', checkOid),
    ...nameToMatch(hostname),
  };
}

/** Validates a certificate's path to a root, by RFC 5280. The rest of a chain in `leaf` counts as intermediates. */
export function verifyChain(
  leaf: OneOrMany<CertificateInput>,
  options: VerifyOptions = {},
): VerificationResult {
  checkFields(options, 'options', VERIFY_OPTIONS);
  const given = toCertificateList(leaf, 'leaf');
  const { raw } = toCertificate(given, 'leaf');
  const intermediates = [
    ...given.slice(1),
    ...toCertificateList(options.intermediates, 'intermediates'),
  ].map((each) => each.raw);
  const crls = toRevocationLists(options.crls, 'crls').map((each) => each.raw);
  const parameters = parametersOf(options);
  const store = storeFor(options);
  try {
    const { chain, errors } = native().verifyChain(
      store.handle,
      { leaf: raw, intermediates, crls },
      parameters,
    );
    return toVerificationResult({ chain, errors: [...blockedByNode(chain), ...errors] });
  } finally {
    if (options.roots !== undefined) native().closeStore(store.handle);
  }
}

/** Adds roots to those that the target already trusts. No other context is affected. */
export function trustCertificates(target: Target, certificates: OneOrMany<CertificateInput>): void {
  const roots = toRoots(certificates, 'certificates');
  toCertificate(roots, 'certificates');
  const pem = roots.map(String).join('');
  applyToTarget(
    target,
    ({ native: context }) => {
      const before = native().holdStore(context);
      addRoots(context, pem);
      native().restoreTrust(context, before);
      native().closeStore(before);
    },
    pem,
  );
}
