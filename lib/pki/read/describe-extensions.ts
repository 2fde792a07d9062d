import { describeGeneralName, type GeneralName } from '../general-names';
import type { NativeExtension, NativeGeneralName } from '../native';
import {
  EXTENDED_KEY_USAGES,
  KEY_USAGES,
  keyFor,
  OID,
  type ExtendedKeyUsage,
  type KeyUsage,
} from '../oids';

export interface ExtensionDescription {
  oid: string;
  /** OpenSSL's short name, if it knows the OID. */
  name?: string;
  critical: boolean;
  /** The content of the extension's OCTET STRING. */
  value: Buffer;
}

/** A field is empty or undefined if its extension is absent, or malformed. */
export interface DescribedExtensions {
  altNames: GeneralName[];
  issuerAltNames: GeneralName[];
  ca: boolean;
  pathLength: number | undefined;
  keyUsage: KeyUsage[] | undefined;
  extendedKeyUsage: ExtendedKeyUsage[] | undefined;
  nameConstraints: { permitted: GeneralName[]; excluded: GeneralName[] } | undefined;
  policies: string[];
  crlUrls: string[];
  ocspUrls: string[];
  issuerUrls: string[];
  mustStaple: boolean;
  subjectKeyIdentifier: Buffer | undefined;
  authorityKeyIdentifier: Buffer | undefined;
  /** Every extension, known or not, in order. */
  extensions: ExtensionDescription[];
}

/** What src-native/pki/extensions.cc decodes each extension to. */
interface Decoded {
  subjectAltName: NativeGeneralName[];
  issuerAltName: NativeGeneralName[];
  basicConstraints: [ca: boolean, pathLength: string | undefined];
  keyUsage: Buffer;
  extendedKeyUsage: string[];
  nameConstraints: [permitted: NativeGeneralName[], excluded: NativeGeneralName[]];
  certificatePolicies: string[];
  crlDistributionPoints: NativeGeneralName[][];
  authorityInfoAccess: [method: string, location: NativeGeneralName][];
  subjectKeyIdentifier: Buffer;
  authorityKeyIdentifier: Buffer;
  crlNumber: string;
}

export function decodedIn<Name extends keyof Decoded>(
  extensions: NativeExtension[],
  name: Name,
): Decoded[Name] | undefined {
  return extensions.find(({ oid }) => oid === OID[name])?.decoded as Decoded[Name] | undefined;
}

/** The integer 5, in the list of TLS extensions that a certificate demands. */
export const STATUS_REQUEST = Buffer.of(2, 1, 5);

const describeAll = (names: NativeGeneralName[] = []): GeneralName[] =>
  names.map(describeGeneralName);
const urlsIn = (names: NativeGeneralName[]): string[] =>
  names.flatMap((name) => (name.type === 'uri' ? name.value : []));

export function describeExtensions(extensions: NativeExtension[]): DescribedExtensions {
  const [ca = false, pathLength] = decodedIn(extensions, 'basicConstraints') ?? [];
  const usage = decodedIn(extensions, 'keyUsage');
  const constraints = decodedIn(extensions, 'nameConstraints');
  const access = decodedIn(extensions, 'authorityInfoAccess') ?? [];
  const urlsFor = (wanted: string): string[] =>
    urlsIn(access.flatMap(([method, location]) => (method === wanted ? location : [])));
  return {
    altNames: describeAll(decodedIn(extensions, 'subjectAltName')),
    issuerAltNames: describeAll(decodedIn(extensions, 'issuerAltName')),
    ca,
    pathLength: pathLength === undefined ? undefined : parseInt(pathLength, 16),
    keyUsage: usage && KEY_USAGES.filter((_, bit) => (usage[bit >> 3] ?? 0) & (0x80 >> (bit % 8))),
    extendedKeyUsage: decodedIn(extensions, 'extendedKeyUsage')?.map(
      (oid) => keyFor(EXTENDED_KEY_USAGES, oid) ?? oid,
    ),
    nameConstraints: constraints && {
      permitted: describeAll(constraints[0]),
      excluded: describeAll(constraints[1]),
    },
    policies: decodedIn(extensions, 'certificatePolicies') ?? [],
    crlUrls: urlsIn(decodedIn(extensions, 'crlDistributionPoints')?.flat() ?? []),
    ocspUrls: urlsFor(OID.ocsp),
    issuerUrls: urlsFor(OID.caIssuers),
    mustStaple: extensions.some(
      ({ oid, value }) => oid === OID.tlsFeature && value.includes(STATUS_REQUEST),
    ),
    subjectKeyIdentifier: decodedIn(extensions, 'subjectKeyIdentifier'),
    authorityKeyIdentifier: decodedIn(extensions, 'authorityKeyIdentifier'),
    extensions: extensions.map(({ oid, name, critical, value }) => ({
      oid,
      ...(name && { name }),
      critical,
      value,
    })),
  };
}
