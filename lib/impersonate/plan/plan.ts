// Decides, once for each context, what goes on the wire and what OpenSSL is told.
import { Extension, TLS_1_0, TLS_1_1, TLS_1_2, TLS_1_3 } from '../../wire/constants';
import { Writer } from '../../wire/writer';
import { invalidTemplate } from '../spec/fields';
import type { HelloSpec, SpecValue } from '../spec/spec';
import { applyChoices, type Choices } from './choices';
import { codePoints, Draft, type PlannedExtension, type UnsupportedFeature } from './draft';
import {
  planCompression,
  planExtensions,
  planFragmentLength,
  tieSettingsToProtocols,
} from './extensions';
import { planGroups } from './groups';
import type { Offer } from './offer';
import type { Policy } from './policy';

export interface Plan {
  readonly exact: boolean;
  readonly legacyVersion: number;
  readonly cipherSuites: readonly SpecValue[];
  readonly compressionMethods: readonly number[];
  readonly shuffleExtensions: boolean;
  /** In the spec's order. */
  readonly extensions: readonly PlannedExtension[];
  /** Groups that get a share which we could not use. */
  readonly decoyShares: readonly number[];
  /** The suites that OpenSSL accepts. */
  readonly usableSuites: readonly number[];
  readonly offer: Offer;
  readonly unsupported: readonly UnsupportedFeature[];
}

const SIGNALLING_SUITES = [0x00ff, 0x5600];
const isTls13Suite = (id: number): boolean => id >> 8 === 0x13;

export function plannedExtension(plan: Plan, type: number): PlannedExtension | undefined {
  return plan.extensions.find((each) => each.type === type);
}

/** Returns the versions that we would accept. */
function planVersions(
  draft: Draft,
  policy: Policy,
  suites: number[],
  legacyVersion: number,
): number[] {
  const values = draft.find(Extension.supportedVersions)?.values;
  const listed = codePoints(values);
  const hasSuiteFor = (id: number): boolean =>
    suites.some(
      (suite) => isTls13Suite(suite) === (id === TLS_1_3) && policy.cipherSuites.has(suite),
    );
  const offered = values ? listed : [TLS_1_0, TLS_1_1, TLS_1_2].filter((id) => id <= legacyVersion);
  const versions = offered.filter(
    (id) => id >= policy.minVersion && id <= policy.maxVersion && hasSuiteFor(id),
  );
  if (versions.length === 0) {
    throw invalidTemplate(
      'versions and cipherSuites',
      'have nothing that minVersion, maxVersion and ciphers allow',
    );
  }
  for (const id of listed.filter((each) => !versions.includes(each))) {
    // Downgrade protection works only if the highest version offered is one that we would accept.
    const tooNew = id > Math.max(...versions) && id <= TLS_1_3;
    if (tooNew) draft.dropValue(Extension.supportedVersions, id);
    draft.note(
      'version',
      id,
      tooNew ? 'omitted' : 'advertised-only',
      'The context does not allow this version',
    );
  }
  return versions;
}

/** Returns those of `wanted` that are usable, and notes the others. */
function keepUsable(
  draft: Draft,
  kind: UnsupportedFeature['kind'],
  wanted: number[],
  isUsable: (id: number) => boolean,
  reason: string,
): number[] {
  for (const id of wanted) if (!isUsable(id)) draft.note(kind, id, 'advertised-only', reason);
  return wanted.filter(isUsable);
}

export function makePlan(spec: HelloSpec, policy: Policy, choices: Choices): Plan {
  const { legacyVersion: wantedVersion = TLS_1_2, compressionMethods = [0] } = spec;
  const draft = new Draft(spec, choices.exact);
  tieSettingsToProtocols(draft);
  applyChoices(draft, choices);

  const suites = codePoints(spec.cipherSuites).filter((id) => !SIGNALLING_SUITES.includes(id));
  const versions = planVersions(draft, policy, suites, wantedVersion);
  const [minVersion, maxVersion] = [Math.min(...versions), Math.max(...versions)];
  const usableSuites = keepUsable(
    draft,
    'cipherSuite',
    suites,
    (id) =>
      policy.cipherSuites.has(id) &&
      (isTls13Suite(id) ? maxVersion === TLS_1_3 : minVersion < TLS_1_3),
    'OpenSSL lacks this suite, or the context does not allow it',
  );
  keepUsable(
    draft,
    'compressionMethod',
    codePoints(compressionMethods),
    (id) => id === 0,
    'Records are never compressed',
  );
  const legacyVersion = draft.has(Extension.supportedVersions) ? wantedVersion : maxVersion;
  if (legacyVersion !== wantedVersion)
    draft.note('version', wantedVersion, 'omitted', 'maxVersion rules it out');

  planExtensions(draft, choices);
  const { list: groups, decoyShares } = planGroups(draft, policy.groups, maxVersion);
  const schemes = keepUsable(
    draft,
    'signatureScheme',
    codePoints(draft.find(Extension.signatureAlgorithms)?.values),
    (id) => policy.schemes.has(id),
    'This Node lacks the scheme, or it is too weak',
  );
  const protocols = draft.find(Extension.alpn)?.protocols?.filter(Boolean) ?? [];
  const offer: Offer = {
    securityLevel: policy.securityLevel,
    minVersion,
    maxVersion,
    ciphers: usableSuites.map((id) => policy.cipherSuites.get(id)).join(':'),
    groups,
    schemes: schemes.map((id) => policy.schemes.get(id)).join(':'),
    compression: planCompression(draft, policy.compression),
    maxFragmentCode: planFragmentLength(draft),
    protocols: new Writer().names(protocols).finish().subarray(2),
    staples: draft.has(Extension.statusRequest),
    postHandshakeAuth: draft.has(Extension.postHandshakeAuth),
    tickets: draft.has(Extension.sessionTicket),
    encryptThenMac: draft.has(Extension.encryptThenMac),
    extendedMasterSecret: draft.has(Extension.extendedMasterSecret),
    sessionId: spec.sessionId ?? true,
  };
  const { exact, extensions, unsupported } = draft;
  const { cipherSuites, shuffleExtensions = false } = spec;
  return {
    exact,
    legacyVersion,
    cipherSuites,
    compressionMethods,
    shuffleExtensions,
    extensions,
    decoyShares,
    usableSuites,
    offer,
    unsupported,
  };
}
