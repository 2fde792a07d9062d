// Reads what a JA3 string and a raw JA4 say about a hello.
import { Extension, isGrease, TLS_1_0 } from '../../wire/constants';
import { invalidTemplate } from './fields';

/** A field is undefined if the strings leave it open. */
export interface KnownFields {
  legacyVersion?: number;
  maxVersion?: number;
  cipherSuites: number[];
  extensions: number[];
  /** False for JA4, which sorts the suites and the extensions. */
  isOrdered: boolean;
  groups?: number[];
  pointFormats?: number[];
  schemes?: number[];
  /** The first and last character of the first protocol. */
  alpnCode?: string;
}

const JA3 = /^\d+(,(\d+(-\d+)*)?){4}$/;
const HEX_LIST = '((?:[0-9a-f]{4}(?:,[0-9a-f]{4})*)?)';
const JA4_RAW = new RegExp(
  `^t1([0-3])([di])(\\d\\d)(\\d\\d)(\\w\\w)_${HEX_LIST}_${HEX_LIST}(?:_${HEX_LIST})?$`,
  'i',
);

const isSorted = (values: number[]): boolean =>
  values.every((value, at) => value >= (values[at - 1] ?? 0));
const asSet = (values: number[]): string =>
  values
    .filter((id) => !isGrease(id))
    .toSorted()
    .join();

function parseJa3(text: string): KnownFields {
  if (!JA3.test(text))
    throw invalidTemplate('ja3', 'must be the string, not its hash: 771,4865-4866,0-10-11,29-23,0');
  const [[legacyVersion] = [], cipherSuites = [], extensions = [], groups = [], pointFormats = []] =
    text.split(',').map((list) => (list ? list.split('-').map(Number) : []));
  if (
    groups.length > 0 !== extensions.includes(Extension.supportedGroups) ||
    pointFormats.length > 0 !== extensions.includes(Extension.pointFormats)
  ) {
    throw invalidTemplate('ja3', 'must have groups with extension 10, and point formats with 11');
  }
  if (pointFormats.some((id) => id > 0xff))
    throw invalidTemplate('ja3', 'has a point format above 255');
  return { legacyVersion, cipherSuites, extensions, isOrdered: true, groups, pointFormats };
}

/** Takes JA4_r, and JA4_ro, which keeps the order. */
function parseJa4(text: string): KnownFields {
  const [, minor, named, suiteCount, extensionCount, alpnCode, ...lists] = JA4_RAW.exec(text) ?? [];
  if (minor === undefined)
    throw invalidTemplate(
      'ja4Raw',
      'must be the raw form, for TCP: t13d0203h2_1301,1302_002b_0403',
    );
  const [cipherSuites = [], listed = [], schemes = []] = lists.map((list) =>
    list ? list.split(',').map((id) => parseInt(id, 16)) : [],
  );
  const implied = [
    ...(named === 'd' ? [Extension.serverName] : []),
    ...(alpnCode === '00' ? [] : [Extension.alpn]),
  ].filter((type) => !listed.includes(type));
  const extensions = [...listed, ...implied];
  if (
    Math.min(cipherSuites.length, 99) !== Number(suiteCount) ||
    Math.min(extensions.length, 99) !== Number(extensionCount)
  )
    throw invalidTemplate('ja4Raw', 'has counts that do not match its lists');
  const isOrdered = implied.length === 0 && !isSorted(listed);
  return {
    maxVersion: TLS_1_0 + Number(minor),
    cipherSuites,
    extensions,
    isOrdered,
    schemes,
    alpnCode,
  };
}

export function knownFields(
  ja3: string | undefined,
  ja4Raw: string | undefined,
): KnownFields | undefined {
  const [third, fourth] = [
    ja3 === undefined ? undefined : parseJa3(ja3),
    ja4Raw === undefined ? undefined : parseJa4(ja4Raw),
  ];
  if (!third || !fourth) return third ?? fourth;
  if (
    asSet(third.cipherSuites) !== asSet(fourth.cipherSuites) ||
    asSet(third.extensions) !== asSet(fourth.extensions)
  )
    throw invalidTemplate('ja3 and ja4Raw', 'have different suites or extensions');
  return { ...fourth, ...third };
}
