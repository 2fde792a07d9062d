// JA3 (Salesforce) and JA4 (FoxIO), to their published specifications.
import * as crypto from 'node:crypto';
import { Extension, isGrease } from './constants';

type List = readonly number[];

/** The fields of a hello that its fingerprints come from, beside its extensions' types. */
interface Offers {
  legacyVersion: number;
  cipherSuites: List;
  supportedVersions: List;
  supportedGroups: List;
  pointFormats: List;
  signatureAlgorithms: List;
  alpnProtocols: readonly string[];
}

const VERSIONS: Record<number, string> = {
  0x0304: '13',
  0x0303: '12',
  0x0302: '11',
  0x0301: '10',
  0x0300: 's3',
  0x0002: 's2',
  0xfeff: 'd1',
  0xfefd: 'd2',
  0xfefc: 'd3',
};

function hexDigest(algorithm: string, text: string): string {
  // crypto.hash is faster, and came with Node 20.12.
  return crypto.hash?.(algorithm, text) ?? crypto.createHash(algorithm).update(text).digest('hex');
}

function decimalList(values: List): string {
  let text = '';
  for (const value of values) {
    if (!isGrease(value)) text += text ? `-${value}` : value;
  }
  return text;
}

export function ja3String(hello: Offers, extensionTypes: List): string {
  const { legacyVersion, cipherSuites, supportedGroups, pointFormats } = hello;
  const offered = `${decimalList(cipherSuites)},${decimalList(extensionTypes)}`;
  return `${legacyVersion},${offered},${decimalList(supportedGroups)},${decimalList(pointFormats)}`;
}

export const ja3Hash = (text: string): string => hexDigest('md5', text);

const withoutGrease = (values: List): number[] => values.filter((value) => !isGrease(value));
const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0');
const hexList = (values: List): string => values.map((value) => hex(value, 4)).join(',');
const sorted = (values: List): List => values.toSorted((a, b) => a - b);
const count = (values: List): string =>
  `${Math.min(withoutGrease(values).length, 99)}`.padStart(2, '0');

function alpnCode(protocols: readonly string[]): string {
  const protocol = protocols[0];
  if (!protocol) return '00';
  const ends = protocol.charAt(0) + protocol.charAt(protocol.length - 1);
  if (/^[0-9a-zA-Z]{2}$/.test(ends)) return ends;
  return hex(ends.charCodeAt(0) >> 4, 1) + hex(ends.charCodeAt(1) & 0xf, 1);
}

/** JA4's readable part, and the two lists that it hashes. */
function ja4Parts(hello: Offers, extensionTypes: List): [string, string, string] {
  const offered = withoutGrease(hello.supportedVersions);
  const version = VERSIONS[offered.length > 0 ? Math.max(...offered) : hello.legacyVersion] ?? '00';
  const named = extensionTypes.includes(Extension.serverName) ? 'd' : 'i';
  const counts = count(hello.cipherSuites) + count(extensionTypes);
  const hashed = withoutGrease(extensionTypes).filter(
    (type) => type !== Extension.serverName && type !== Extension.alpn,
  );
  const schemes = hexList(withoutGrease(hello.signatureAlgorithms));
  return [
    `t${version}${named}${counts}${alpnCode(hello.alpnProtocols)}`,
    hexList(sorted(withoutGrease(hello.cipherSuites))),
    hexList(sorted(hashed)) + (schemes && `_${schemes}`),
  ];
}

export function ja4Raw(hello: Offers, extensionTypes: List): string {
  return ja4Parts(hello, extensionTypes).join('_');
}

function truncatedHash(list: string): string {
  return list ? hexDigest('sha256', list).slice(0, 12) : '000000000000';
}

// A server meets few kinds of client, and building a JA4 costs more than finding it again.
const recent = new Map<string, string>();
const MAX_RECENT = 512;
const MAX_KEY_LENGTH = 256;

/** Everything that a JA4 depends on, in one short string. Undefined for an outsize hello. */
function cacheKey(hello: Offers, extensionTypes: List): string | undefined {
  const { cipherSuites, signatureAlgorithms, supportedVersions, alpnProtocols } = hello;
  const lists = [extensionTypes, cipherSuites, signatureAlgorithms, supportedVersions];
  const units = [hello.legacyVersion];
  for (const list of lists) {
    if (units.length + list.length > MAX_KEY_LENGTH) return undefined;
    const start = units.length;
    for (const value of list) {
      if (isGrease(value)) continue;
      // Chrome shuffles its extensions, so those go in sorted.
      let at = units.push(value) - 1;
      for (; list === extensionTypes && at > start && (units[at - 1] as number) > value; at--) {
        units[at] = units[at - 1] as number;
      }
      units[at] = value;
    }
    // GREASE is in no list now, so it can separate them.
    units.push(0x0a0a);
  }
  return String.fromCharCode(...units) + (alpnProtocols[0] ?? '');
}

export function ja4(hello: Offers, extensionTypes: List): string {
  const key = cacheKey(hello, extensionTypes);
  const known = key === undefined ? undefined : recent.get(key);
  if (known) return known;
  const [summary, ciphers, extensions] = ja4Parts(hello, extensionTypes);
  const fingerprint = `${summary}_${truncatedHash(ciphers)}_${truncatedHash(extensions)}`;
  if (recent.size >= MAX_RECENT) recent.clear();
  if (key !== undefined) recent.set(key, fingerprint);
  return fingerprint;
}

export function ja3sString(version: number, cipherSuite: number, extensionTypes: List): string {
  return `${version},${cipherSuite},${decimalList(extensionTypes)}`;
}
