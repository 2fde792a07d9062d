import { isObject } from '../../base/validate';
import { Extension, isGrease } from '../../wire/constants';
import {
  flag,
  integerUpTo,
  invalidTemplate,
  listOf,
  MAX_LIST_LENGTH,
  objectOf,
  readFields,
  textMatching,
  uint16,
  type Read,
} from './fields';
import { readHttpSpec, type HttpSpec } from './http-spec';

/** A code point, or a GREASE value that is fresh for each connection. */
export type SpecValue = number | 'GREASE';

export interface HelloSpecExtension {
  type: SpecValue;
  /** The payload in hex, for any type without a field of its own. The default is empty. */
  data?: string;
  /** For supported_groups, signature_algorithms, supported_versions, and key_share's groups. */
  values?: SpecValue[];
  /** For ALPN, as Latin-1. */
  protocols?: string[];
  /** For padding, in place of `data`: the size to bring the message up to. */
  padTo?: number;
  /** For encrypted_client_hello, which is sent as GREASE with one of these payload lengths. */
  ech?: { kdf: number; aead: number; payloadLengths: number[] };
}

/** A ClientHello as plain JSON, without anything that belongs to one connection. */
export interface HelloSpec {
  /** The version of this format. */
  version: 1;
  description?: string;
  /** The default is 0x0303. */
  legacyVersion?: number;
  /** Whether a TLS 1.3 hello has a random session id. The default is true. */
  sessionId?: boolean;
  cipherSuites: SpecValue[];
  /** The default is [0]. */
  compressionMethods?: number[];
  /** Permutes the extensions for each connection, as Chrome does. GREASE and padding stay put. */
  shuffleExtensions?: boolean;
  extensions: HelloSpecExtension[];
  /** The same client's HTTP, for `tlscraft/http`. `impersonate` has no use for it. */
  http?: HttpSpec;
}

export const LIST_TYPES: readonly SpecValue[] = [
  Extension.supportedGroups,
  Extension.signatureAlgorithms,
  Extension.supportedVersions,
  Extension.keyShare,
];

/** The connection supplies these payloads. A template has only their place. */
export const CONNECTION_TYPES: readonly SpecValue[] = [
  Extension.serverName,
  Extension.sessionTicket,
  Extension.preSharedKey,
  Extension.earlyData,
  Extension.cookie,
  Extension.renegotiationInfo,
];

/** Leaves room for key shares and a ticket in the 65,535 bytes that extensions may have. */
export const MAX_PAYLOAD_BYTES = 57_344;

const specValue: Read<SpecValue> = (value, field) => {
  if (value === 'GREASE') return value;
  if (typeof value === 'string') throw invalidTemplate(field, 'must be a number, or "GREASE"');
  return isGrease(uint16(value, field)) ? 'GREASE' : (value as number);
};

const hex: Read<string> = (value, field) => {
  const text = textMatching(/^[0-9a-f]*$/i, 2 * MAX_PAYLOAD_BYTES, 'hex')(value, field);
  if (text.length % 2 === 1) throw invalidTemplate(field, 'has an odd number of hex digits');
  return text;
};

const pointFormats: Read<string> = (value, field) => {
  const text = hex(value, field);
  if (parseInt(text.slice(0, 2), 16) === text.length / 2 - 1) return text;
  throw invalidTemplate(field, 'must be a length byte and that many formats');
};

const echFields = { kdf: uint16, aead: uint16, payloadLengths: listOf(integerUpTo(16_384), 64, 1) };

const readExtension: Read<HelloSpecExtension> = (value, field) => {
  const type = isObject(value) ? specValue(value.type, `${field}.type`) : undefined;
  const read = (required = {}, optional = {}): HelloSpecExtension =>
    readFields(value, field, { type: specValue, ...required }, optional);
  if (type === undefined || CONNECTION_TYPES.includes(type)) return read();
  if (LIST_TYPES.includes(type)) {
    return read({
      values: listOf(specValue, type === Extension.supportedVersions ? 127 : MAX_LIST_LENGTH),
    });
  }
  switch (type) {
    case Extension.alpn:
      return read({
        protocols: listOf(textMatching(/^[^\u0100-\uffff]*$/, 255, 'Latin-1 text'), 64),
      });
    case Extension.encryptedClientHello:
      return read({ ech: objectOf(echFields) });
    case Extension.pointFormats:
      return read({ data: pointFormats });
    case Extension.padding:
      return read({}, { data: hex, padTo: integerUpTo(MAX_PAYLOAD_BYTES) });
    default:
      return read({}, { data: hex });
  }
};

const formatVersion: Read<1> = (value, field) => {
  if (value === 1) return value;
  throw invalidTemplate(field, 'must be the number 1. A higher one needs a newer tlscraft');
};

/** A copy of a spec that came from anywhere, with each field checked. */
export function readSpec(value: Record<string, unknown>): HelloSpec {
  // First, since a newer format's fields would otherwise be blamed.
  formatVersion(value.version, 'version');
  return readFields<HelloSpec>(
    value,
    '',
    {
      version: formatVersion,
      cipherSuites: listOf(specValue, MAX_LIST_LENGTH, 1),
      extensions: listOf(readExtension),
    },
    {
      description: textMatching(/^/, 1024, 'text'),
      legacyVersion: uint16,
      sessionId: flag,
      compressionMethods: listOf(integerUpTo(0xff), 255, 1),
      shuffleExtensions: flag,
      http: readHttpSpec,
    },
  );
}
