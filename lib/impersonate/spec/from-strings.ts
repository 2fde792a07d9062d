// Makes a spec of fingerprint strings. What they leave open comes from the nearest profile.
import { Extension, isGrease, TLS_1_2, TLS_1_3 } from '../../wire/constants';
import { parseAkamai } from './akamai';
import { invalidTemplate, readFields, textMatching, type Read } from './fields';
import type { Http2Opening, Http2Spec } from './http-spec';
import { knownFields, type KnownFields } from './ja-strings';
import { profileNamed, PROFILES } from './profiles';
import {
  CONNECTION_TYPES,
  readSpec,
  type HelloSpec,
  type HelloSpecExtension,
  type SpecValue,
} from './spec';

/** At least one of these. */
export interface FingerprintStrings {
  ja3?: string;
  ja4Raw?: string;
  akamai?: string;
}

/** Something that the strings left open, and what was taken for it. */
export type Assume = (
  kind: 'extension' | 'cipherSuite' | 'version',
  id: number,
  reason: string,
) => void;

/** Payloads for extensions that no profile may have. */
const USUAL: HelloSpecExtension[] = [
  { type: Extension.maxFragmentLength, data: '04' },
  { type: 15, data: '01' }, // heartbeat
  { type: 17, data: '000702000400000000' }, // status_request_v2
  { type: Extension.padding, padTo: 512 },
  { type: 50, data: '001004030503060308040805080604010501' }, // signature_algorithms_cert
  { type: Extension.oldApplicationSettings, data: '0003026832' },
];
/** These have nothing to leave open. */
const EMPTY_TYPES: readonly SpecValue[] = [
  ...CONNECTION_TYPES,
  Extension.signedCertificateTimestamp,
  Extension.encryptThenMac,
  Extension.extendedMasterSecret,
  Extension.postHandshakeAuth,
];
const PROTOCOLS: Record<string, string[]> = { h2: ['h2', 'http/1.1'], h1: ['http/1.1'] };

const typesOf = (spec: HelloSpec): SpecValue[] => spec.extensions.map(({ type }) => type);
const countMissing = (from: SpecValue[], other: SpecValue[]): number =>
  from.filter((id) => id !== 'GREASE' && !other.includes(id)).length;
const distance = (first: SpecValue[], second: SpecValue[]): number =>
  countMissing(first, second) + countMissing(second, first);

function nearestProfile({ cipherSuites, extensions }: KnownFields): [string, HelloSpec] {
  const score = ([, spec]: [string, HelloSpec]): number =>
    distance(spec.cipherSuites, cipherSuites) + distance(typesOf(spec), extensions);
  return [...PROFILES].reduce((best, each) => (score(each) < score(best) ? each : best));
}

/** What the model lacks goes last, where padding and pre_shared_key belong. */
function inOrderOf(model: SpecValue[], values: number[]): number[] {
  const rank = (id: number): number => (model.includes(id) ? model.indexOf(id) : model.length);
  return values.toSorted((first, second) => rank(first) - rank(second));
}

function helloOf(known: KnownFields, assume: Assume): HelloSpec {
  const [name, model] = nearestProfile(known);
  const donors = [model, ...PROFILES.values()].flatMap(({ extensions }) => extensions);
  const like = (type: number): HelloSpecExtension =>
    [...donors, ...USUAL].find((each) => each.type === type) ?? { type };
  const valuesOf = (type: number): number[] =>
    (like(type).values ?? []).filter((id) => id !== 'GREASE');

  const hasGrease = known.cipherSuites.some(isGrease);
  const addsGrease =
    !hasGrease &&
    model.cipherSuites.includes('GREASE') &&
    distance(model.cipherSuites, known.cipherSuites) === 0;
  if (addsGrease)
    assume('cipherSuite', 0x0a0a, `The strings leave GREASE out. It is sent, as ${name} does`);
  const greased = (values: number[]): SpecValue[] =>
    (addsGrease || hasGrease) && !values.some(isGrease) ? ['GREASE', ...values] : values;

  const groups = known.groups ?? valuesOf(Extension.supportedGroups);
  const shares = groups.filter((id) => valuesOf(Extension.keyShare).includes(id));
  const hasTls13 =
    known.extensions.includes(Extension.supportedVersions) &&
    known.cipherSuites.some((id) => id >> 8 === 0x13);
  const maxVersion = known.maxVersion ?? (hasTls13 ? TLS_1_3 : TLS_1_2);

  const given = (type: number): HelloSpecExtension | undefined => {
    if (EMPTY_TYPES.includes(type) || isGrease(type)) return { type };
    if (type === Extension.supportedGroups && known.groups)
      return { type, values: greased(groups) };
    if (type === Extension.signatureAlgorithms && known.schemes)
      return { type, values: known.schemes };
    if (type !== Extension.pointFormats || !known.pointFormats) return undefined;
    return {
      type,
      data: Buffer.of(known.pointFormats.length, ...known.pointFormats).toString('hex'),
    };
  };
  const guessed = (type: number): HelloSpecExtension => {
    assume(
      'extension',
      type,
      `The strings leave its content open. It follows ${name}, or else what is usual`,
    );
    switch (type) {
      case Extension.keyShare:
        return {
          type,
          values: greased(
            shares.length > 0 ? shares : groups.filter((id) => !isGrease(id)).slice(0, 1),
          ),
        };
      case Extension.supportedVersions:
        return {
          type,
          values: greased(maxVersion === TLS_1_3 ? [TLS_1_3, TLS_1_2] : [maxVersion]),
        };
      case Extension.alpn:
        return { type, protocols: PROTOCOLS[known.alpnCode ?? 'h2'] ?? [known.alpnCode as string] };
      case Extension.supportedGroups:
      case Extension.signatureAlgorithms:
        return { type, values: addsGrease ? like(type).values : valuesOf(type) };
      default:
        return like(type);
    }
  };

  let { cipherSuites, extensions: types } = known;
  if (!known.isOrdered) {
    assume(
      'cipherSuite',
      cipherSuites[0] ?? 0,
      `JA4 sorts the suites and extensions. Their order follows ${name}`,
    );
    cipherSuites = inOrderOf(model.cipherSuites, cipherSuites);
    types = inOrderOf(typesOf(model), types);
  }
  const extensions = types.map((type) => given(type) ?? guessed(type));
  if (addsGrease) {
    const isTrailing = (type: SpecValue): boolean =>
      type === Extension.padding || type === Extension.preSharedKey;
    extensions.splice(extensions.findLastIndex(({ type }) => !isTrailing(type)) + 1, 0, {
      type: 'GREASE',
      data: '00',
    });
    extensions.unshift({ type: 'GREASE' });
  }
  return {
    version: 1,
    legacyVersion: known.legacyVersion ?? Math.min(maxVersion, TLS_1_2),
    cipherSuites: greased(cipherSuites),
    extensions,
    ...(!known.isOrdered && model.shuffleExtensions && { shuffleExtensions: true }),
  };
}

/** The browser with the same order of pseudo-headers, which tells them apart well. */
function browserLike({ pseudoHeaderOrder }: Http2Opening): [string, HelloSpec] | undefined {
  return [...PROFILES].find(
    ([, { http }]) => http?.http2?.pseudoHeaderOrder.join() === pseudoHeaderOrder.join(),
  );
}

function http2Of(opening: Http2Opening): Http2Spec {
  const { hpack, splitCookies, firstStream = 1 } = browserLike(opening)?.[1].http?.http2 ?? {};
  // Streams that PRIORITY frames name are only nodes of a tree, and requests come after them.
  const afterPriorities = opening.priorities.map(({ stream }) => (stream + 1) | 1);
  return {
    ...opening,
    hpack,
    splitCookies,
    firstStream: Math.max(firstStream, ...afterPriorities),
  };
}

/** Which of the strings `text` is meant to be, if any. */
export function stringsIn(text: string): FingerprintStrings | undefined {
  if (/\|.*\|/.test(text)) return { akamai: text };
  if (/^\s*\d+,/.test(text)) return { ja3: text };
  return /^\s*[tqd]\w{9}_(\w{4}[,_])/.test(text) ? { ja4Raw: text } : undefined;
}

const trimmed: Read<string> = (value, field) =>
  textMatching(/^/, 32_768, 'text')(value, field).trim();

export function specOfStrings(strings: object, assume: Assume): HelloSpec {
  const { ja3, ja4Raw, akamai } = readFields<FingerprintStrings>(
    strings,
    '',
    {},
    { ja3: trimmed, ja4Raw: trimmed, akamai: trimmed },
  );
  const known = knownFields(ja3, ja4Raw);
  const opening = akamai === undefined ? undefined : parseAkamai(akamai);
  const http = opening && { http2: http2Of(opening) };
  if (known) return readSpec({ ...helloOf(known, assume), http });
  if (!opening) throw invalidTemplate('ja3, ja4Raw or akamai', 'must be given');
  const [name, spec] = browserLike(opening) ?? ['chrome', profileNamed('chrome')];
  assume('version', TLS_1_3, `An Akamai string says nothing of TLS. The hello is that of ${name}`);
  return readSpec({ ...spec, description: undefined, http });
}
