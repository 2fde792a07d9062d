import { codedError, type TlscraftError } from '../../base/errors';
import { strayNames } from '../../base/options';
import { isObject } from '../../base/validate';
import { Extension, isGrease } from '../../wire/constants';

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

export const MAX_LIST_LENGTH = 2048;
/** Leaves room for key shares and a ticket in the 65,535 bytes that extensions may have. */
export const MAX_PAYLOAD_BYTES = 57_344;

export function invalidTemplate(field: string, problem: string): TlscraftError {
  return codedError('INVALID_TEMPLATE', `The template's ${field} ${problem}`);
}

type Read<T> = (value: unknown, field: string) => T;

const integerUpTo =
  (max: number): Read<number> =>
  (value, field) => {
    if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= max)
      return value;
    throw invalidTemplate(field, `must be an integer from 0 to ${max}`);
  };

const uint16 = integerUpTo(0xffff);

const specValue: Read<SpecValue> = (value, field) => {
  if (value === 'GREASE') return value;
  if (typeof value === 'string') throw invalidTemplate(field, 'must be a number, or "GREASE"');
  return isGrease(uint16(value, field)) ? 'GREASE' : (value as number);
};

const listOf =
  <T>(item: Read<T>, maxLength = MAX_LIST_LENGTH, minLength = 0): Read<T[]> =>
  (value, field) => {
    if (!Array.isArray(value) || value.length < minLength || value.length > maxLength) {
      throw invalidTemplate(field, `must be an array of ${minLength} to ${maxLength} items`);
    }
    return Array.from(value, (each, index) => item(each, `${field}[${index}]`));
  };

const textMatching =
  (pattern: RegExp, maxLength: number, expected: string): Read<string> =>
  (value, field) => {
    if (typeof value === 'string' && value.length <= maxLength && pattern.test(value)) return value;
    throw invalidTemplate(field, `must be ${expected}, at most ${maxLength} characters long`);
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

const flag: Read<boolean> = (value, field) => {
  if (typeof value === 'boolean') return value;
  throw invalidTemplate(field, 'must be true or false');
};

/** Copies an object field by field. A field that is not named here is taken for a mistake. */
function readFields<T>(
  value: unknown,
  path: string,
  required: Record<string, Read<unknown>>,
  optional: Record<string, Read<unknown>> = {},
): T {
  if (!isObject(value)) throw invalidTemplate(path, 'must be an object');
  const readers = { ...required, ...optional };
  const pathOf = (name: string): string => (path ? `${path}.${name}` : name);
  const [stray] = strayNames(value, Object.keys(readers));
  if (stray !== undefined) {
    const known = Object.keys(readers).join(', ');
    throw invalidTemplate(
      pathOf(JSON.stringify(stray).slice(1, -1)),
      `is not one of the fields there: ${known}`,
    );
  }
  const copy: Record<string, unknown> = {};
  for (const [name, read] of Object.entries(readers)) {
    if (name in required || value[name] !== undefined) copy[name] = read(value[name], pathOf(name));
  }
  return copy as T;
}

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
      return read({ ech: (ech: unknown, name: string) => readFields(ech, name, echFields) });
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
    },
  );
}
