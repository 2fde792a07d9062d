import { randomBytes, type KeyObject, type X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkInteger, checkObject, checkString } from '../../base/validate';
import { warnOnce } from '../../base/warnings';
import { isSameKey } from '../../keys/kinds';
import { namesAHost, type AltName } from '../general-names';
import {
  encodeName,
  MAX_COMMON_NAME,
  PRINTABLE,
  type DistinguishedName,
  type NameDescription,
} from '../names';
import { native } from '../native';
import { OID, type KeyUsage } from '../oids';
import {
  checkDate,
  spkiOf,
  toPublicKey,
  toRequest,
  toSerialNumber,
  type CertificateInput,
  type KeyInput,
  type SerialNumber,
} from '../read/inputs';
import { decodeRequest, type CertificateRequest } from '../read/objects';
import {
  authorityKeyIdentifier,
  EXTENSION_OPTIONS,
  extensionsFor,
  type ExtensionOptions,
  type Extensions,
} from './extensions';
import {
  issuerFor,
  keyIdentifier,
  Signer,
  SIGNING_OPTIONS,
  type Issuer,
  type SigningOptions,
} from './signing';

interface SubjectOptions extends ExtensionOptions, SigningOptions {
  /** A described name is written again as it was. */
  subject?: DistinguishedName | NameDescription;
}

export interface RequestOptions extends SubjectOptions {
  /** For enrolment, as in SCEP. */
  challengePassword?: string;
}

export interface CertificateOptions extends SubjectOptions {
  /** The default, for a self-signed certificate, is that of `signingKey`. */
  publicKey?: KeyInput;
  /** In place of `subject` and `publicKey`. Of its extensions, only its names are taken. */
  request?: CertificateRequest | string | Uint8Array;
  /** Without it, the certificate is self-signed. */
  issuer?: CertificateInput;
  /** A string is hex. The default is 126 random bits. */
  serialNumber?: SerialNumber;
  /** The default is five minutes ago, for clocks that run behind. */
  notBefore?: Date;
  /** The default is `days` ahead, and no later than the issuer's end. */
  notAfter?: Date;
  /** The default is 365, or 3,650 for a CA. */
  days?: number;
}

/** Whom a certificate is for. */
export interface Subject {
  name: Buffer;
  publicKey: KeyObject;
  altNames: readonly AltName[] | undefined;
}

const REQUEST_OPTIONS = [...EXTENSION_OPTIONS, ...SIGNING_OPTIONS, 'subject'] as const;

export const CERTIFICATE_OPTIONS = [
  ...REQUEST_OPTIONS,
  'publicKey',
  'request',
  'issuer',
  'serialNumber',
  'notBefore',
  'notAfter',
  'days',
] as const;

export const DAY = 86_400_000;
export const CLOCK_SKEW = 300_000;
const EMPTY_NAME = der.sequence();

function hostIn(commonName: unknown, ca: boolean | undefined): string[] | undefined {
  return !ca && typeof commonName === 'string' && namesAHost(commonName) ? [commonName] : undefined;
}

function subjectFromOptions(options: CertificateOptions, publicKey: KeyObject): Subject {
  const { subject = {}, altNames, ca } = options;
  checkObject(subject, 'subject');
  // Clients look for a host only among the alternative names, which also have room for a long one.
  const hosts = hostIn(subject.commonName, ca);
  const isTooLong =
    hosts !== undefined &&
    !('attributes' in subject) &&
    (subject.commonName?.length ?? 0) > MAX_COMMON_NAME;
  // Without an issuer, the subject is the issuer too, and that may not be empty.
  const shortened =
    options.issuer === undefined ? `${hosts?.[0]?.slice(0, MAX_COMMON_NAME - 3)}...` : undefined;
  const name = encodeName(isTooLong ? { ...subject, commonName: shortened } : subject, 'subject');
  const mustAdd = isTooLong && Array.isArray(altNames);
  return {
    name,
    publicKey,
    altNames: mustAdd ? [...new Set([...hosts, ...(altNames as AltName[])])] : (altNames ?? hosts),
  };
}

function subjectFromRequest(options: CertificateOptions): Subject {
  const request = toRequest(options.request, 'request');
  if (!request.signatureValid)
    throw codedError('BAD_SIGNATURE', "The request's signature is wrong");
  if ((request.publicKey.asymmetricKeyDetails?.modulusLength ?? Infinity) < 2048)
    throw codedError('INVALID_ARG_VALUE', "The request's key has fewer than 2,048 bits");
  if (options.publicKey !== undefined)
    throw codedError('INVALID_ARG_VALUE', 'Give either request or publicKey');
  const asked = request.altNames.flatMap(({ type, value }): AltName[] =>
    type === 'dns' || type === 'ip' || type === 'email' || type === 'uri' ? [{ type, value }] : [],
  );
  const altNames = options.altNames ?? (asked.length > 0 ? asked : undefined);
  if (options.subject !== undefined)
    return subjectFromOptions({ ...options, altNames }, request.publicKey);
  const name = native().decodeRequest(request.raw)?.subject.der ?? EMPTY_NAME;
  return {
    name,
    publicKey: request.publicKey,
    altNames: altNames ?? hostIn(request.subject.commonName, options.ca),
  };
}

function subjectOf(options: CertificateOptions, signer: Signer): Subject {
  if (options.request !== undefined) return subjectFromRequest(options);
  const isOwn = options.publicKey === undefined && options.issuer === undefined;
  return subjectFromOptions(
    options,
    isOwn ? signer.publicKey : toPublicKey(options.publicKey, 'publicKey'),
  );
}

function checkNamed(name: Buffer, extensions: Extensions, mustHaveSubject: boolean): void {
  if (!name.equals(EMPTY_NAME) || (!mustHaveSubject && extensions.has(OID.subjectAltName))) return;
  const needed = mustHaveSubject
    ? 'A CA or a self-signed certificate needs a subject'
    : 'Give a subject or altNames';
  throw codedError('INVALID_ARG_VALUE', needed);
}

function encodeValidity(options: CertificateOptions, issuer: Issuer | undefined): Buffer {
  const notBefore = checkDate(options.notBefore ?? new Date(Date.now() - CLOCK_SKEW), 'notBefore');
  const days = checkInteger(options.days ?? (options.ca ? 3650 : 365), 'days', 1, 1_000_000);
  const wanted = notBefore.getTime() + days * DAY;
  const usual = Math.min(wanted, issuer?.notAfter.getTime() ?? Infinity);
  const notAfter = checkDate(options.notAfter ?? new Date(usual), 'notAfter');
  if (notAfter < notBefore) {
    throw codedError(
      'OUT_OF_RANGE',
      options.notAfter ? 'notAfter is before notBefore' : 'The issuer expires before notBefore',
    );
  }
  if (options.days !== undefined && !options.notAfter && wanted - usual >= DAY)
    warnOnce(
      'SHORTENED',
      `A certificate cannot last ${days} days, and ends with its issuer, on ${notAfter.toISOString().slice(0, 10)}`,
    );
  return der.sequence(der.time(notBefore), der.time(notAfter));
}

function usualKeyUsage(ca: boolean, { asymmetricKeyType }: KeyObject): KeyUsage[] {
  if (ca) return ['digitalSignature', 'keyCertSign', 'cRLSign'];
  return asymmetricKeyType === 'rsa'
    ? ['digitalSignature', 'keyEncipherment']
    : ['digitalSignature'];
}

function randomSerialNumber(): bigint {
  return BigInt.asUintN(126, BigInt(`0x${randomBytes(16).toString('hex')}`)) | (1n << 126n);
}

/** The certificate as DER. `known` overrides the subject, for a renewal. */
export async function encodeCertificate(
  options: CertificateOptions,
  known?: Subject,
): Promise<Buffer> {
  const signer = new Signer(options);
  const { name, publicKey, altNames } = known ?? subjectOf(options, signer);
  const issuer =
    options.issuer === undefined ? undefined : issuerFor(options.issuer, signer, 'keyCertSign');
  if (!issuer && !isSameKey(publicKey, signer.publicKey)) {
    throw codedError(
      'KEY_MISMATCH',
      "Without issuer it is self-signed, so signingKey must be the subject's key",
    );
  }
  const {
    ca = false,
    keyUsage = usualKeyUsage(ca, publicKey),
    extendedKeyUsage = ca ? [] : ['serverAuth', 'clientAuth'],
  } = options;
  const keyId = keyIdentifier(publicKey);
  // A root need not name its issuer's key, and must not name it by another identifier than its own.
  const hasOwnKeyId = [options.extensions]
    .flat()
    .some((each) => each?.oid === OID.subjectKeyIdentifier);
  const issuerKeyId = issuer?.keyId ?? (hasOwnKeyId ? undefined : keyId);
  const extensions = extensionsFor(
    { ...options, ca, keyUsage, extendedKeyUsage, altNames },
    !name.equals(EMPTY_NAME),
  )
    .set(OID.subjectKeyIdentifier, false, der.octetString(keyId))
    .set(OID.authorityKeyIdentifier, false, issuerKeyId && authorityKeyIdentifier(issuerKeyId))
    .setRaw(options.extensions);
  checkNamed(name, extensions, ca || !issuer);
  const serial =
    options.serialNumber === undefined
      ? randomSerialNumber()
      : toSerialNumber(options.serialNumber, 'serialNumber');
  const version = der.tagged(0, der.integer(2));
  const validity = encodeValidity(options, issuer);
  return signer.sign(
    der.sequence(
      version,
      der.integer(serial),
      signer.algorithm,
      issuer?.name ?? name,
      validity,
      name,
      spkiOf(publicKey),
      der.tagged(3, extensions.encode()),
    ),
  );
}

/** Makes a certificate: self-signed, or issued by a CA, from a public key or from a request. */
export async function createCertificate(options: CertificateOptions): Promise<X509Certificate> {
  checkOptions(options, 'createCertificate', CERTIFICATE_OPTIONS);
  return certificateFromDer(await encodeCertificate(options));
}

/** RFC 2985 asks for a PrintableString where one will do, and some SCEP servers read no other. */
function encodeChallenge(password: string | undefined): Buffer | undefined {
  if (password === undefined) return undefined;
  checkInteger(
    checkString(password, 'challengePassword').length,
    "challengePassword's length",
    1,
    255,
  );
  return der.element(
    PRINTABLE.test(password) ? der.Tag.printableString : der.Tag.utf8String,
    Buffer.from(password),
  );
}

/** Makes a PKCS#10 request for the public half of `signingKey`. */
export async function createCertificateRequest(
  options: RequestOptions,
): Promise<CertificateRequest> {
  checkOptions(options, 'createCertificateRequest', [...REQUEST_OPTIONS, 'challengePassword']);
  const signer = new Signer(options);
  const { name, altNames } = subjectFromOptions(options, signer.publicKey);
  const extensions = extensionsFor({ ...options, altNames }, !name.equals(EMPTY_NAME)).setRaw(
    options.extensions,
  );
  checkNamed(name, extensions, false);
  const values = [
    [OID.extensionRequest, extensions.encode()],
    [OID.challengePassword, encodeChallenge(options.challengePassword)],
  ] as const;
  const attributes = der.setOf(
    values.flatMap(([oid, value]) => (value ? [der.sequence(der.oid(oid), der.set(value))] : [])),
    0xa0,
  );
  const raw = await signer.sign(
    der.sequence(der.integer(0), name, spkiOf(signer.publicKey), attributes),
  );
  return decodeRequest(raw) as CertificateRequest;
}
