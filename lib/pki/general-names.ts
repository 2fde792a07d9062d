import { isIP, isIPv4, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import * as der from '../base/der';
import { codedError } from '../base/errors';
import { checkChoice, checkObject, checkString, copyBytes } from '../base/validate';
import { describeName, encodeName, type DistinguishedName, type NameDescription } from './names';
import { native, type NativeGeneralName } from './native';

/** A string is taken for an IP address, a URI, an e-mail address or a host name, in that order. */
export type AltName =
  | string
  | { type: 'dns' | 'ip' | 'email' | 'uri'; value: string }
  | { type: 'directoryName'; value: DistinguishedName | NameDescription }
  /** Text is written as a UTF8String. Bytes are taken for DER. */
  | { type: 'otherName'; oid: string; value: string | Uint8Array };

export type GeneralName =
  | { type: 'dns' | 'ip' | 'email' | 'uri' | 'registeredId'; value: string }
  | { type: 'directoryName'; value: NameDescription }
  /** `value` is the text, if it is a string of any kind. `der` is always there. */
  | { type: 'otherName'; oid: string; value: string | undefined; der: Buffer }
  | { type: 'unknown'; value: Buffer };

type TextType = 'dns' | 'ip' | 'email' | 'uri';

const TAGS = { email: 0x81, dns: 0x82, uri: 0x86, ip: 0x87 };
const LABELS = /^(?:[a-z\d_-]{1,63}\.)*[a-z\d_-]{1,63}$/;

/** The name in lower-case ASCII, or undefined if it is not a host name. */
export function toHostName(text: string): string | undefined {
  if (text.length > 1024) return undefined;
  const bare = text.replace(/\.$/, '');
  // The URL parser would decode % and drop tabs, so it only gets letters and dots.
  const ascii = /^[\w.-]*$/.test(bare)
    ? bare.toLowerCase()
    : /^[\w.\u0080-\uffff-]+$/.test(bare)
      ? domainToASCII(bare)
      : '';
  return ascii.length <= 253 && LABELS.test(ascii) ? ascii : undefined;
}

function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

/** An address or, in a constraint, a range with its mask. */
function encodeAddress(text: string, isConstraint: boolean): Buffer | undefined {
  const [, address = '', prefix] = /^\[?([\da-f:.]+)\]?(?:\/(\d{1,3}))?$/i.exec(text) ?? [];
  if (!isIP(address) || (prefix !== undefined && !isConstraint)) return undefined;
  const bytes = addressBytes(address);
  const bits = Number(prefix ?? 8 * bytes.length);
  if (!isConstraint) return bytes;
  if (bits > 8 * bytes.length) return undefined;
  const mask = bytes.map((_, index) => 0xff00 >> Math.min(Math.max(bits - 8 * index, 0), 8));
  return Buffer.concat([bytes.map((byte, index) => byte & (mask[index] ?? 0)), mask]);
}

function hostWithPrefix(text: string, prefix: string): string | undefined {
  const kept = text.startsWith(prefix) ? prefix : '';
  const host = toHostName(text.slice(kept.length));
  return host && kept + host;
}

function normalize(
  type: Exclude<TextType, 'ip'>,
  text: string,
  isConstraint: boolean,
): string | undefined {
  const at = text.lastIndexOf('@');
  if (type === 'email' && at > 0) {
    const host = toHostName(text.slice(at + 1));
    return host && /^[\w!#$%&'*+/=?^`{|}~.-]+$/.test(text.slice(0, at))
      ? `${text.slice(0, at)}@${host}`
      : undefined;
  }
  // A constraint on e-mail addresses or URIs names a host, or with a dot the hosts below it.
  if (isConstraint) return hostWithPrefix(type === 'email' ? text.replace(/^@/, '') : text, '.');
  if (type === 'dns') return hostWithPrefix(text, '*.');
  if (type === 'email' || !URL.canParse(text) || /[\p{Cc}\s]/u.test(text)) return undefined;
  return /^[!-~]+$/.test(text) ? text : new URL(text).href;
}

function guessType(text: string): TextType {
  if (encodeAddress(text, true)) return 'ip';
  if (/^([a-z][a-z\d+.-]*:\/\/|urn:|mailto:)/i.test(text)) return 'uri';
  return text.includes('@') ? 'email' : 'dns';
}

function encodeText(type: TextType, text: string, field: string, isConstraint: boolean): Buffer {
  const value =
    type === 'ip' ? encodeAddress(text, isConstraint) : normalize(type, text, isConstraint);
  if (value) return der.element(TAGS[type], Buffer.from(value));
  const shown = JSON.stringify(text.slice(0, 80));
  throw codedError(
    'INVALID_ARG_VALUE',
    `${field} is not a valid ${type} name: ${shown}. Give one name in each item, without a prefix such as DNS:`,
  );
}

export function encodeGeneralName(name: AltName, field: string, isConstraint = false): Buffer {
  if (typeof name === 'string') return encodeText(guessType(name), name, field, isConstraint);
  checkObject(name, field);
  if (name.type === 'directoryName') return der.tagged(4, encodeName(name.value, `${field}.value`));
  if (name.type === 'otherName') {
    const { oid, value } = name;
    const content =
      typeof value === 'string'
        ? der.element(der.Tag.utf8String, Buffer.from(value))
        : copyBytes(value, `${field}.value`);
    if (native().objectSize(content) !== content.length || content.length === 0) {
      throw codedError('INVALID_ARG_VALUE', `${field}.value must be text, or one DER object`);
    }
    return der.tagged(0, der.oid(der.checkOid(oid, `${field}.oid`)), der.tagged(0, content));
  }
  checkChoice(name.type, `${field}.type`, [
    'dns',
    'ip',
    'email',
    'uri',
    'directoryName',
    'otherName',
  ]);
  return encodeText(name.type, checkString(name.value, `${field}.value`), field, isConstraint);
}

/** Whether a common name is surely a host's, and so belongs among the alternative names too. */
export function namesAHost(text: string): boolean {
  const host = hostWithPrefix(text, '*.');
  return isIP(text) !== 0 || host === 'localhost' || Boolean(host?.includes('.'));
}

export function describeAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  const hex = bytes.toString('hex');
  if (bytes.length === 16)
    return new SocketAddress({ address: hex.replace(/.{4}(?!$)/g, '$&:'), family: 'ipv6' }).address;
  if (bytes.length !== 8 && bytes.length !== 32) return hex;
  const mask = [...bytes.subarray(bytes.length / 2)].map((byte) => byte.toString(2)).join('');
  return `${describeAddress(bytes.subarray(0, bytes.length / 2))}/${mask.replaceAll('0', '').length}`;
}

export function describeGeneralName(name: NativeGeneralName): GeneralName {
  if (name.type === 'ip') return { type: 'ip', value: describeAddress(name.value) };
  if (name.type === 'directoryName') return { type: name.type, value: describeName(name.value) };
  return name as GeneralName;
}
