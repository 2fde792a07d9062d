import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkFields, checkOptions } from '../../base/options';
import {
  checkBoolean,
  checkChoice,
  checkInteger,
  checkList,
  checkObject,
  copyBytes,
} from '../../base/validate';
import { encodeGeneralName, type AltName } from '../general-names';
import {
  EXTENDED_KEY_USAGES,
  KEY_USAGES,
  OID,
  type ExtendedKeyUsage,
  type KeyUsage,
} from '../oids';
import { STATUS_REQUEST } from '../read/describe-extensions';

export interface RawExtension {
  oid: string;
  critical?: boolean;
  /** The content of the extension's OCTET STRING, which is usually DER. */
  value: Uint8Array;
}

/** An empty list leaves its extension out. */
export interface ExtensionOptions {
  altNames?: readonly AltName[];
  /** Whether it may issue certificates. */
  ca?: boolean;
  /** With `ca`: how many further CAs may follow it in a chain. */
  pathLength?: number;
  keyUsage?: readonly KeyUsage[];
  extendedKeyUsage?: readonly ExtendedKeyUsage[];
  /** With `ca`. An IP address may have a prefix length, as in `10.0.0.0/8`. */
  nameConstraints?: { permitted?: readonly AltName[]; excluded?: readonly AltName[] };
  /** OIDs. */
  policies?: readonly string[];
  crlUrls?: readonly string[];
  ocspUrls?: readonly string[];
  issuerUrls?: readonly string[];
  /** Clients that verify staples then refuse a handshake without one (RFC 7633). */
  mustStaple?: boolean;
  /** Any extension. It replaces one of the same OID that the other options made. */
  extensions?: readonly RawExtension[];
}

export const EXTENSION_OPTIONS = [
  'altNames',
  'ca',
  'pathLength',
  'keyUsage',
  'extendedKeyUsage',
  'nameConstraints',
  'policies',
  'crlUrls',
  'ocspUrls',
  'issuerUrls',
  'mustStaple',
  'extensions',
] as const;

/** Extensions by OID, so that none can come twice. */
export class Extensions {
  private readonly encoded = new Map<string, Buffer>();

  set(oid: string, critical: boolean, value: Buffer | undefined): this {
    if (value)
      this.encoded.set(
        oid,
        der.sequence(der.oid(oid), critical && der.TRUE, der.octetString(value)),
      );
    return this;
  }

  setRaw(extensions: readonly RawExtension[] | undefined): this {
    checkList(extensions, 'extensions', (each: RawExtension, field) => {
      checkObject(each, field);
      // A described extension has a name too.
      checkOptions(each, 'An item of extensions', ['oid', 'critical', 'value', 'name']);
      const critical = checkBoolean(each.critical ?? false, `${field}.critical`);
      this.set(
        der.checkOid(each.oid, `${field}.oid`),
        critical,
        copyBytes(each.value, `${field}.value`),
      );
    });
    return this;
  }

  has(oid: string): boolean {
    return this.encoded.has(oid);
  }

  encode(): Buffer | undefined {
    return unlessEmpty([...this.encoded.values()]);
  }
}

function unlessEmpty(items: Buffer[], tag = 0x30): Buffer | undefined {
  return items.length > 0 ? der.elementOf(tag, items) : undefined;
}

function encodeKeyUsage(usages: unknown): Buffer | undefined {
  const bits = checkList(usages, 'keyUsage', (each, field) =>
    KEY_USAGES.indexOf(checkChoice(each, field, KEY_USAGES)),
  );
  if (bits.length === 0) return undefined;
  const last = Math.max(...bits);
  const mask = bits.reduce((all, bit) => all | (0x8000 >> bit), 0);
  return der.bitString(
    Uint8Array.of(mask >> 8, mask).subarray(0, last < 8 ? 1 : 2),
    7 - (last % 8),
  );
}

function encodePurpose(usage: string, field: string): Buffer {
  const known: Record<string, string> = EXTENDED_KEY_USAGES;
  const described = `${field} is none of ${Object.keys(known).join(', ')}, so it`;
  return der.oid(der.checkOid(Object.hasOwn(known, usage) ? known[usage] : usage, described));
}

function encodeConstraints(constraints: ExtensionOptions['nameConstraints']): Buffer | undefined {
  if (constraints === undefined) return undefined;
  checkFields(constraints, 'nameConstraints', ['permitted', 'excluded']);
  const subtree = (name: AltName, field: string): Buffer =>
    der.sequence(encodeGeneralName(name, field, true));
  const permitted = unlessEmpty(
    checkList(constraints.permitted, 'nameConstraints.permitted', subtree),
    0xa0,
  );
  const excluded = unlessEmpty(
    checkList(constraints.excluded, 'nameConstraints.excluded', subtree),
    0xa1,
  );
  if (permitted ?? excluded) return der.sequence(permitted, excluded);
  throw codedError('INVALID_ARG_VALUE', 'nameConstraints has no name, and would allow all');
}

export const authorityKeyIdentifier = (keyId: Buffer): Buffer =>
  der.sequence(der.element(0x80, keyId));

/** What the options ask for, without defaults and without the raw `extensions`. */
export function extensionsFor(options: ExtensionOptions, hasSubject: boolean): Extensions {
  const { ca, pathLength, nameConstraints } = options;
  if (ca !== undefined) checkBoolean(ca, 'ca');
  if (!ca && (pathLength !== undefined || nameConstraints !== undefined)) {
    throw codedError('INVALID_ARG_VALUE', 'pathLength and nameConstraints need ca: true');
  }
  const limit =
    pathLength !== undefined && der.integer(checkInteger(pathLength, 'pathLength', 0, 255));
  const url = (value: string, field: string): Buffer =>
    encodeGeneralName({ type: 'uri', value }, field);
  const access = (method: string) => (value: string, field: string) =>
    der.sequence(der.oid(method), url(value, field));
  const altNames = checkList(options.altNames, 'altNames', (name: AltName, field) =>
    encodeGeneralName(name, field),
  );
  const policies = checkList(options.policies, 'policies', (oid, field) =>
    der.sequence(der.oid(der.checkOid(oid, field))),
  );
  const points = checkList(options.crlUrls, 'crlUrls', (value: string, field) =>
    der.sequence(der.tagged(0, der.tagged(0, url(value, field)))),
  );
  const services = [
    ...checkList(options.ocspUrls, 'ocspUrls', access(OID.ocsp)),
    ...checkList(options.issuerUrls, 'issuerUrls', access(OID.caIssuers)),
  ];
  return new Extensions()
    .set(
      OID.basicConstraints,
      true,
      ca === undefined ? undefined : der.sequence(ca && der.TRUE, limit),
    )
    .set(OID.keyUsage, true, encodeKeyUsage(options.keyUsage))
    .set(
      OID.extendedKeyUsage,
      false,
      unlessEmpty(checkList(options.extendedKeyUsage, 'extendedKeyUsage', encodePurpose)),
    )
    .set(OID.subjectAltName, !hasSubject, unlessEmpty(altNames))
    .set(OID.nameConstraints, true, encodeConstraints(nameConstraints))
    .set(OID.certificatePolicies, false, unlessEmpty(policies))
    .set(OID.crlDistributionPoints, false, unlessEmpty(points))
    .set(OID.authorityInfoAccess, false, unlessEmpty(services))
    .set(
      OID.tlsFeature,
      false,
      checkBoolean(options.mustStaple ?? false, 'mustStaple')
        ? der.sequence(STATUS_REQUEST)
        : undefined,
    );
}
