import * as der from '../base/der';
import { Element } from '../base/der-reader';
import { codedError } from '../base/errors';
import { checkList, checkObject, checkString } from '../base/validate';
import type { NativeName } from './native';
import { keyFor, keysOf } from './oids';

/** In the order in which they are written, from the most general. */
const ATTRIBUTES = {
  domainComponent: '0.9.2342.19200300.100.1.25',
  country: '2.5.4.6',
  state: '2.5.4.8',
  locality: '2.5.4.7',
  street: '2.5.4.9',
  postalCode: '2.5.4.17',
  organization: '2.5.4.10',
  organizationalUnit: '2.5.4.11',
  title: '2.5.4.12',
  surname: '2.5.4.4',
  givenName: '2.5.4.42',
  serialNumber: '2.5.4.5',
  userId: '0.9.2342.19200300.100.1.1',
  commonName: '2.5.4.3',
  emailAddress: '1.2.840.113549.1.9.1',
} as const;

type AttributeName = keyof typeof ATTRIBUTES;

/** An array repeats the attribute. Any other attribute goes under its OID. */
export type DistinguishedName = {
  [Name in AttributeName | `${number}.${string}`]?: string | readonly string[];
};

/** Each named field has the attribute's last, most specific value. */
export type NameDescription = { [Name in AttributeName]?: string } & {
  /** Every attribute, in the certificate's order. */
  attributes: { oid: string; name?: string; value: string }[];
};

export const MAX_COMMON_NAME = 64;

export const PRINTABLE = /^[A-Za-z\d '()+,./:=?-]+$/;
const ASCII = { tag: der.Tag.ia5String, pattern: /^[ -~]+$/, expected: 'ASCII text' };
/** RFC 5280 wants UTF8String for all but these. */
const SYNTAX: Record<
  string,
  typeof ASCII | { tag: number; pattern: RegExp; expected: string } | undefined
> = {
  [ATTRIBUTES.country]: {
    tag: der.Tag.printableString,
    pattern: /^[A-Z]{2}$/,
    expected: 'two capital letters',
  },
  [ATTRIBUTES.serialNumber]: {
    tag: der.Tag.printableString,
    pattern: PRINTABLE,
    expected: 'a PrintableString',
  },
  [ATTRIBUTES.domainComponent]: ASCII,
  [ATTRIBUTES.emailAddress]: ASCII,
};

function encodeAttribute(oid: string, value: unknown, name: string): Buffer {
  const text = checkString(value, name);
  const { tag, pattern, expected } = SYNTAX[oid] ?? {
    tag: der.Tag.utf8String,
    pattern: /^\P{Cs}+$/u,
    expected: 'text that is not empty',
  };
  if (!pattern.test(text)) throw codedError('INVALID_ARG_VALUE', `${name} must be ${expected}`);
  if (oid === ATTRIBUTES.commonName && [...text].length > MAX_COMMON_NAME) {
    throw codedError('OUT_OF_RANGE', `${name} may have ${MAX_COMMON_NAME} characters`);
  }
  return der.set(der.sequence(der.oid(oid), der.element(tag, Buffer.from(text))));
}

/** By a description's `attributes`, which a spread keeps. Text alone does not tell a name's string types. */
const originals = new WeakMap<object, NativeName>();

/** A field that differs from the attributes is an edit, and replaces its attribute. */
function encodeDescribed({ attributes, ...fields }: NameDescription, field: string): Buffer {
  const listed = checkList(
    attributes,
    `${field}.attributes`,
    (each: { oid: string; value: string }, name) => {
      checkObject(each, name);
      return { oid: der.checkOid(each.oid, `${name}.oid`), value: each.value };
    },
  );
  const edits = Object.entries(fields).filter(
    ([key, value]) =>
      listed.findLast(({ oid }) => oid === ATTRIBUTES[key as AttributeName])?.value !== value,
  );
  const original = originals.get(attributes);
  if (edits.length === 0 && original && JSON.stringify(original) === JSON.stringify(listed))
    return original.der;

  const pending = new Map<string, Buffer>(
    edits.map(([key, value]) => [
      ATTRIBUTES[key as AttributeName] ?? key,
      Element.read(encodeName({ [key]: value }, field)).content,
    ]),
  );
  const edited = new Set(pending.keys());
  const kept = listed.map(({ oid, value }) => {
    const replacement = pending.get(oid);
    pending.delete(oid);
    return edited.has(oid) ? replacement : encodeAttribute(oid, value, `${field}.attributes`);
  });
  return der.sequenceOf([...kept, ...pending.values()]);
}

export function encodeName(given: DistinguishedName | NameDescription, field: string): Buffer {
  checkObject(given, field);
  if ('attributes' in given) return encodeDescribed(given, field);
  const name = given;
  const named: string[] = keysOf(ATTRIBUTES);
  const others = Object.keys(name).filter((key) => !named.includes(key));
  const attributes = [...named, ...others].flatMap((key) => {
    const values: unknown = name[key as AttributeName];
    if (values === undefined) return [];
    const oid = named.includes(key)
      ? ATTRIBUTES[key as AttributeName]
      : der.checkOid(key, `${field}.${key} is none of ${named.join(', ')}, so it`);
    return [values].flat().map((value) => encodeAttribute(oid, value, `${field}.${key}`));
  });
  return der.sequenceOf(attributes);
}

export function describeName(attributes: NativeName): NameDescription {
  const description: NameDescription = { attributes: [] };
  for (const { oid, value } of attributes) {
    const name = keyFor(ATTRIBUTES, oid);
    if (name) description[name] = value;
    description.attributes.push({ oid, ...(name && { name }), value });
  }
  originals.set(description.attributes, attributes);
  return description;
}
