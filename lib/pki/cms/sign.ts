// Writes CMS SignedData (RFC 5652).
import type { X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import * as der from '../../base/der';
import { certificateParts } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import { checkBoolean, checkChoice, checkList, copyBytes, wrongType } from '../../base/validate';
import { isSameKey, keyKind } from '../../keys/kinds';
import { native } from '../native';
import { HASH_OIDS, OID } from '../oids';
import { describeCertificate } from '../read/describe';
import {
  checkDate,
  toCertificateList,
  type CertificateInput,
  type OneOrMany,
} from '../read/inputs';
import { digestOf } from '../verify/signature';
import { Signer, SIGNING_OPTIONS, type SigningOptions } from '../write/signing';

export interface SignedAttribute {
  oid: string;
  /** Each in DER. */
  values: readonly Uint8Array[];
}

export interface SignedDataOptions extends SigningOptions {
  /** Text is signed as UTF-8, with its line ends as they are. */
  content: string | Uint8Array;
  /** The signer's certificate and its chain, in any order. */
  certificates: OneOrMany<CertificateInput>;
  /** Leaves the content out, as a PDF's signature does. */
  detached?: boolean;
  /** The default is now. Null leaves it out, as PAdES wants. */
  signingTime?: Date | null;
  /** An OID. The default is plain data. */
  contentType?: string;
  /** Beside the content's type and digest, the time, and the hash of the signer's certificate. */
  signedAttributes?: readonly SignedAttribute[];
  /** How the signer's certificate is named. The default is `issuerAndSerialNumber`. */
  signerIdentifier?: 'issuerAndSerialNumber' | 'subjectKeyIdentifier';
}

export function toContent(content: unknown): Buffer {
  if (typeof content === 'string') return Buffer.from(content);
  if (!types.isUint8Array(content)) throw wrongType('content', 'text or bytes', content);
  return Buffer.from(content);
}

function readAttribute(attribute: SignedAttribute, name: string): [string, Buffer[]] {
  checkFields(attribute, name, ['oid', 'values']);
  const values = checkList(attribute.values, `${name}.values`, copyBytes);
  if (
    values.length === 0 ||
    values.some((value) => value.length === 0 || native().objectSize(value) !== value.length)
  )
    throw codedError('INVALID_ARG_VALUE', `${name}.values must be DER objects, one at least`);
  return [der.checkOid(attribute.oid, `${name}.oid`), values];
}

function identifierOf(certificate: X509Certificate, byKey: boolean): Buffer {
  const { issuer, serialNumber } = certificateParts(certificate.raw);
  if (!byKey) return der.sequence(issuer.raw, serialNumber.raw);
  const { subjectKeyIdentifier } = describeCertificate(certificate);
  if (!subjectKeyIdentifier)
    throw codedError('INVALID_ARG_VALUE', "The signer's certificate has no subject key identifier");
  return der.element(0x80, subjectKeyIdentifier);
}

/** Signs content, and returns the signature with the certificates, in DER. */
export async function createSignedData(options: SignedDataOptions): Promise<Buffer> {
  checkFields(options, 'options', [
    ...SIGNING_OPTIONS,
    'content',
    'certificates',
    'detached',
    'signingTime',
    'contentType',
    'signedAttributes',
    'signerIdentifier',
  ]);
  const {
    detached = false,
    signingTime = new Date(),
    contentType = OID.pkcs7Data,
    signerIdentifier = 'issuerAndSerialNumber',
  } = options;
  checkBoolean(detached, 'detached');
  const byKey =
    checkChoice(signerIdentifier, 'signerIdentifier', [
      'issuerAndSerialNumber',
      'subjectKeyIdentifier',
    ]) === 'subjectKeyIdentifier';
  const [content, signer, type] = [
    toContent(options.content),
    new Signer(options),
    der.oid(der.checkOid(contentType, 'contentType')),
  ];
  const certificates = toCertificateList(options.certificates, 'certificates');
  const own = certificates.find(({ publicKey }) => isSameKey(publicKey, signer.publicKey));
  if (!own) throw codedError('KEY_MISMATCH', 'signingKey belongs to none of the certificates');

  const kind = keyKind(signer.publicKey);
  const hash = signer.hash ?? (kind === 'ed448' ? 'shake256' : 'sha512');
  const digestAlgorithm = der.sequence(
    der.oid(HASH_OIDS[hash]),
    hash === 'shake256' && der.integer(512),
  );
  const attributes = new Map<string, Buffer[]>([
    [OID.contentType, [type]],
    [OID.messageDigest, [der.octetString(digestOf(hash, content))]],
    [
      OID.signingCertificateV2,
      [der.sequence(der.sequence(der.sequence(der.octetString(digestOf('sha256', own.raw)))))],
    ],
  ]);
  if (signingTime !== null)
    attributes.set(OID.signingTime, [der.time(checkDate(signingTime, 'signingTime'))]);
  for (const [oid, values] of checkList(
    options.signedAttributes,
    'signedAttributes',
    readAttribute,
  )) {
    if (attributes.has(oid))
      throw codedError('INVALID_ARG_VALUE', `signedAttributes has ${oid}, which is there already`);
    attributes.set(oid, values);
  }
  const encoded = [...attributes].map(([oid, values]) =>
    der.sequence(der.oid(oid), der.setOf(values)),
  );

  const signerInfo = der.sequence(
    der.integer(byKey ? 3 : 1),
    identifierOf(own, byKey),
    digestAlgorithm,
    der.setOf(encoded, 0xa0),
    // Older verifiers know plain RSA here under no other name.
    kind === 'rsa' && options.padding !== 'pss'
      ? der.sequence(der.oid(OID.rsaEncryption), der.NULL)
      : signer.algorithm,
    der.octetString(await signer.signBytes(der.setOf(encoded))),
  );
  const signedData = der.sequence(
    der.integer(byKey || contentType !== OID.pkcs7Data ? 3 : 1),
    der.set(digestAlgorithm),
    der.sequence(type, !detached && der.tagged(0, der.octetString(content))),
    der.setOf(
      certificates.map(({ raw }) => raw),
      0xa0,
    ),
    der.set(signerInfo),
  );
  return der.sequence(der.oid(OID.pkcs7SignedData), der.tagged(0, signedData));
}
