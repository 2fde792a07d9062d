// Which profile a visitor is most like, and where the two differ.
import { akamaiString } from '../../impersonate/spec/akamai';
import type { HelloSpecExtension, SpecValue } from '../../impersonate/spec/spec';
import { listProfiles, toHelloSpec, type HelloSpec } from '../../index';
import { Extension } from '../../wire/constants';
import { splitLine } from '../client/layout';
import type { Protocol } from '../client/profile';
import type { RequestKind } from '../client/request';

export interface Difference {
  field: string;
  visitor: string;
  profile: string;
}

export interface ClosestProfile {
  profile: string;
  differences: Difference[];
}

type Items = readonly (string | number)[];

/** These come and go with the address, resumption and the hello's size. */
const PASSING: readonly SpecValue[] = [
  Extension.serverName,
  Extension.padding,
  Extension.sessionTicket,
  Extension.preSharedKey,
  Extension.earlyData,
];

/** `model` decides what is compared: order only if it keeps one, and headers only if it has them. */
function traitsOf(
  spec: HelloSpec,
  model: HelloSpec,
  protocol: Protocol,
  kind: RequestKind,
): Record<string, Items | undefined> {
  const find = (type: number): HelloSpecExtension | undefined =>
    spec.extensions.find((each) => each.type === type);
  const types = spec.extensions.map(({ type }) => type).filter((type) => !PASSING.includes(type));
  const http2 = protocol === 'http2' ? spec.http?.http2 : undefined;
  const [settings, windowUpdate, priorities, pseudoHeaders] = http2
    ? akamaiString(http2).split('|')
    : [];
  const defaults = spec.http?.[protocol]?.[kind]?.headers
    .map(splitLine)
    .filter(([, value]) => value !== undefined);
  return {
    cipherSuites: spec.cipherSuites,
    extensions: model.shuffleExtensions
      ? types.toSorted((first, second) => (Number(first) || 0) - (Number(second) || 0))
      : types,
    versions: find(Extension.supportedVersions)?.values ?? [],
    groups: find(Extension.supportedGroups)?.values ?? [],
    keyShares: find(Extension.keyShare)?.values ?? [],
    signatureAlgorithms: find(Extension.signatureAlgorithms)?.values ?? [],
    alpnProtocols: find(Extension.alpn)?.protocols ?? [],
    settings: settings?.split(';'),
    windowUpdate: windowUpdate?.split(','),
    priorities: priorities?.split(','),
    pseudoHeaderOrder: pseudoHeaders?.split(','),
    headerOrder: defaults?.map(([name]) => name),
    userAgent: defaults?.flatMap(([name, value]) =>
      name.toLowerCase() === 'user-agent' ? (value ?? []) : [],
    ),
  };
}

/** `visitor` has the one request that is to be compared, as `protocol` and `kind`. */
export function closestProfile(
  visitor: HelloSpec,
  protocol: Protocol,
  kind: RequestKind,
): ClosestProfile {
  const versioned = listProfiles().filter((name) => name.includes('-'));
  const candidates = versioned.map((profile) => {
    const model = toHelloSpec(profile);
    const theirs = traitsOf(model, model, protocol, kind);
    const differences: Difference[] = [];
    let distance = 0;
    for (const [field, own] of Object.entries(traitsOf(visitor, model, protocol, kind))) {
      const other = theirs[field];
      if (!own || !other || own.join() === other.join()) continue;
      differences.push({ field, visitor: own.join(' '), profile: other.join(' ') });
      // A half for differing at all, and up to one for the items that only one side has.
      const all = new Set([...own, ...other]).size;
      distance += 0.5 + (2 * all - new Set(own).size - new Set(other).size) / all;
    }
    return { profile, differences, distance };
  });
  const { profile, differences } = candidates.reduce((best, each) =>
    each.distance < best.distance ? each : best,
  );
  return { profile, differences };
}
