// PKCS#11 URIs, as in RFC 7512.
import { readFileSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { codedError } from '../../base/errors';
import { decodeText, firstLine, refuseOtherEncoding } from '../../base/text';
import { checkChoice, checkString } from '../../base/validate';
import { OBJECT_CLASSES, type ObjectType } from './constants';

export interface Pkcs11Uri {
  /** The attributes of the library, the slot and the token. */
  tokenNames: Record<string, string>;
  label?: string;
  id?: Buffer;
  type?: ObjectType;
  /** From pin-value or pin-source. */
  pin?: () => string;
}

const TOKEN_ATTRIBUTES = [
  'token',
  'manufacturer',
  'model',
  'serial',
  'slot-id',
  'slot-description',
  'slot-manufacturer',
  'library-description',
  'library-manufacturer',
  'library-version',
];
/** The module is already chosen, so its two attributes have nothing to do. */
const OTHER_ATTRIBUTES = [
  'object',
  'id',
  'type',
  'pin-value',
  'pin-source',
  'module-name',
  'module-path',
];
const ATTRIBUTES = [...TOKEN_ATTRIBUTES, ...OTHER_ATTRIBUTES];
/** After the wrong separator, a PIN would show in errors as part of a name, or be sent with a tail. */
const MISPLACED = new RegExp(`pin-(value|source)=|[;&,?\\s](${ATTRIBUTES.join('|')})=`, 'i');
const MAX_URI_LENGTH = 8192;
const MAX_PIN_FILE = 4096;

/** The message never quotes the URI, which may hold a PIN. */
const invalid = (problem: string): Error => codedError('INVALID_ARG_VALUE', `uri ${problem}`);

function decode(text: string): Buffer {
  if (/%(?![0-9a-f]{2})/i.test(text))
    throw invalid('has a % that is not followed by two hex digits');
  const parts = text.split(/%([0-9a-f]{2})/i);
  return Buffer.concat(parts.map((part, index) => Buffer.from(part, index % 2 ? 'hex' : 'utf8')));
}

function readPinFile(source: string): string {
  try {
    const path = source.startsWith('file://')
      ? fileURLToPath(source)
      : source.replace(/^file:/, '');
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_PIN_FILE) throw new Error('It is not a small file');
    return firstLine(decodeText(readFileSync(path), refuseOtherEncoding));
  } catch (error) {
    // Not as a cause, which has the path: that may be a PIN under the wrong attribute.
    const { code } = error as NodeJS.ErrnoException;
    throw codedError(
      'PIN_REQUIRED',
      `The file that pin-source names cannot be read as UTF-8 or UTF-16${code ? ` (${code})` : ''}`,
    );
  }
}

export function parseUri(given: unknown): Pkcs11Uri {
  const text = checkString(given, 'uri').trim();
  if (!/^pkcs11:/i.test(text) || text.length > MAX_URI_LENGTH)
    throw invalid('must look like pkcs11:token=NAME;object=LABEL');
  const [path = '', ...query] = text.slice('pkcs11:'.length).split('?');
  const values = new Map<string, Buffer>();
  for (const item of [...path.split(';'), ...query.join('?').split('&')].filter(Boolean)) {
    const [, name = '', value = ''] = /^\s*([\w-]+)=(.*)$/s.exec(item) ?? [];
    if (!ATTRIBUTES.includes(name))
      throw invalid(`has an attribute that is not one of: ${ATTRIBUTES.join(', ')}`);
    if (MISPLACED.test(value))
      throw invalid('must separate attributes with ; before its ? and with & after it');
    if (values.has(name)) throw invalid(`has ${name} twice`);
    values.set(name, decode(value));
  }
  const textOf = (name: string): string | undefined => values.get(name)?.toString();
  const tokenNames = Object.fromEntries(
    TOKEN_ATTRIBUTES.filter((name) => values.has(name)).map((name) => [
      name,
      textOf(name) as string,
    ]),
  );
  if (/^\d+$/.test(tokenNames['library-version'] ?? '')) tokenNames['library-version'] += '.0';
  const [type, pinValue, pinSource] = [textOf('type'), textOf('pin-value'), textOf('pin-source')];
  if (pinValue !== undefined && pinSource !== undefined)
    throw invalid('has both pin-value and pin-source');
  return {
    tokenNames,
    label: textOf('object'),
    id: values.get('id'),
    type:
      type === undefined
        ? undefined
        : checkChoice(type, "uri's type", Object.keys(OBJECT_CLASSES) as ObjectType[]),
    pin:
      pinValue !== undefined
        ? () => pinValue
        : pinSource !== undefined
          ? () => readPinFile(pinSource)
          : undefined,
  };
}

/** It never has the PIN, and is plain ASCII whatever the token's text. */
export function formatUri({ tokenNames, label, id, type }: Pkcs11Uri): string {
  const named = Object.entries({ ...tokenNames, object: label }).flatMap(([name, value]) =>
    value === undefined
      ? []
      : `${name}=${encodeURIComponent(value).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`)}`,
  );
  const rest = [
    id?.length && `id=${id.toString('hex').replace(/../g, '%$&')}`,
    type && `type=${type}`,
  ].filter(Boolean);
  return `pkcs11:${[...named, ...rest].join(';')}`;
}

export function ambiguous(what: string, uris: string[]): Error {
  const shown = uris
    .slice(0, 20)
    .map((uri) => `\n  ${uri}`)
    .join('');
  return codedError(
    'AMBIGUOUS_URI',
    `The URI fits ${uris.length} ${what}. Name one of them:${shown}`,
  );
}
