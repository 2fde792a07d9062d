import type { X509Certificate } from 'node:crypto';
import * as der from '../../base/der';
import { certificateParts, Element, readExtensions } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import { EMPTY } from '../../wire/constants';
import { OID, type HashName } from '../oids';
import { describeCertificate } from '../read/describe';
import { toCertificateList } from '../read/inputs';
import {
  checkHash,
  checkSignature,
  digestOf,
  hashNamedBy,
  type SignatureError,
} from '../verify/signature';
import { VERIFY_OPTIONS, verifyChain, type VerifyOptions } from '../verify/verify';
import { parseSignedData, type SignedData, type SignerInfo } from './parse';
import { toContent, type SignedAttribute } from './sign';

export interface VerifySignedDataOptions extends VerifyOptions {
  /** For a detached signature. An attached one must then have the same. */
  content?: string | Uint8Array;
}

export interface SignerResult {
  valid: boolean;
  /** Undefined if it is neither in the signature nor among `intermediates`. */
  certificate: X509Certificate | undefined;
  chain: X509Certificate[];
  /** What the signer claims. The chain is judged at `time`, which is now by default. */
  signingTime: Date | undefined;
  signedAttributes: SignedAttribute[];
  error?: SignatureError;
}

export interface SignedDataResult {
  /** There is a signer, and each one has a right signature and a trusted chain. */
  valid: boolean;
  content: Buffer;
  contentType: string;
  signers: SignerResult[];
  error?: SignatureError;
}

const fault = (code: string, message: string): SignatureError => ({ code, message });

function isNamedBy(identifier: Element, certificate: X509Certificate): boolean {
  const { issuer, serialNumber, extensions } = certificateParts(certificate.raw);
  if (identifier.tag === 0x80) {
    const keyId = readExtensions(extensions)
      .find(({ oid }) => oid === OID.subjectKeyIdentifier)
      ?.value.inner();
    return keyId?.content.equals(identifier.content) ?? false;
  }
  const fields = identifier.fields();
  return fields.next().raw.equals(issuer.raw) && fields.next().content.equals(serialNumber.content);
}

/** Undefined unless the attribute is there once, with one value. */
function onlyValue({ attributes }: SignerInfo, wanted: string): Element | undefined {
  const values = attributes?.list
    .filter(({ oid }) => oid === wanted)
    .flatMap((each) => each.values);
  return values?.length === 1 ? values[0] : undefined;
}

/** Stops another certificate for the same key from taking the signer's place. */
function isBoundTo(signer: SignerInfo, certificate: X509Certificate): boolean {
  const first = onlyValue(signer, OID.signingCertificateV2)?.fields().next().list()[0]?.fields();
  if (!first) return true;
  const algorithm = first.optional(0x30);
  const hash = algorithm ? hashNamedBy(algorithm) : 'sha256';
  return hash !== undefined && first.next(0x04).content.equals(digestOf(hash, certificate.raw));
}

/** Anyone can strip a signature's attributes, and pass their bytes off as the signed content. */
const looksLikeAttributes = (content: Buffer): boolean =>
  content[0] === 0x31 &&
  [OID.contentType, OID.messageDigest].every((oid) => content.includes(der.oid(oid)));

class Verifier {
  private readonly digests = new Map<HashName, Buffer>();
  private readonly known: X509Certificate[];

  constructor(
    private readonly data: SignedData,
    private readonly content: Buffer,
    private readonly options: VerifyOptions,
  ) {
    this.known = [
      ...data.certificates,
      ...toCertificateList(options.intermediates, 'intermediates'),
    ];
  }

  verify(signer: SignerInfo): SignerResult {
    const certificate = this.known.find(
      (each) => isNamedBy(signer.identifier, each) && isBoundTo(signer, each),
    );
    const trust =
      certificate && verifyChain(certificate, { ...this.options, intermediates: this.known });
    const error = certificate
      ? (this.checkContent(signer) ?? this.checkSigner(signer, certificate) ?? trust?.error)
      : fault(
          'SIGNER_NOT_FOUND',
          "The signer's certificate is missing. Give it among intermediates",
        );
    return {
      valid: !error,
      certificate,
      chain: trust?.chain ?? [],
      signingTime: onlyValue(signer, OID.signingTime)?.date(),
      signedAttributes:
        signer.attributes?.list.map(({ oid, values }) => ({
          oid,
          values: values.map(({ raw }) => raw),
        })) ?? [],
      ...(error && { error }),
    };
  }

  private checkContent(signer: SignerInfo): SignatureError | undefined {
    const { digest, attributes } = signer;
    const refusal = checkHash(digest, this.options.securityLevel ?? 2);
    if (refusal || !digest) return refusal;
    const signedType = attributes ? onlyValue(signer, OID.contentType)?.oid() : OID.pkcs7Data;
    if (signedType !== this.data.contentType)
      return fault('CONTENT_MISMATCH', "The content's type is not the one that was signed");
    if (!attributes)
      return looksLikeAttributes(this.content)
        ? fault('CONTENT_MISMATCH', "The content is another signature's attributes")
        : undefined;
    const actual = this.digests.get(digest) ?? digestOf(digest, this.content);
    this.digests.set(digest, actual);
    return onlyValue(signer, OID.messageDigest)?.content.equals(actual)
      ? undefined
      : fault('CONTENT_MISMATCH', 'The content is not what was signed');
  }

  private checkSigner(
    signer: SignerInfo,
    certificate: X509Certificate,
  ): SignatureError | undefined {
    const { keyUsage } = describeCertificate(certificate);
    if (keyUsage && !keyUsage.includes('digitalSignature') && !keyUsage.includes('nonRepudiation'))
      return fault(
        'KEYUSAGE_NO_DIGITAL_SIGNATURE',
        "The signer's certificate is not for signatures",
      );
    return checkSignature(
      certificate,
      { ...signer, data: signer.attributes?.signed ?? this.content },
      this.options.securityLevel ?? 2,
    );
  }
}

/** Checks each signature of CMS SignedData, and its signer's chain. It throws for bytes that are not that. */
export function verifySignedData(
  signedData: string | Uint8Array,
  options: VerifySignedDataOptions = {},
): SignedDataResult {
  checkFields(options, 'options', [...VERIFY_OPTIONS, 'content']);
  const { content: given, ...chainOptions } = options;
  // Under the public roots, any site's certificate would otherwise make a trusted signer.
  if (options.roots === undefined && options.store === undefined && options.hostname === undefined)
    chainOptions.purpose ??= 'emailProtection';
  const data = parseSignedData(signedData);
  const expected = given === undefined ? undefined : toContent(given);
  const content = data.content ?? expected;
  if (!content && data.signers.length > 0)
    throw codedError('INVALID_ARG_VALUE', 'The signature is detached: give its content');
  const verifier = new Verifier(data, expected ?? content ?? EMPTY, chainOptions);
  const signers = data.signers.map((signer) => verifier.verify(signer));
  const error =
    signers.length === 0
      ? fault('NO_SIGNER', 'It has certificates at most, and no signature')
      : (signers.find((signer) => signer.error)?.error ??
        (expected && !content?.equals(expected)
          ? fault('CONTENT_MISMATCH', 'The attached content is not the one that was given')
          : undefined));
  return {
    valid: !error,
    content: content ?? EMPTY,
    contentType: data.contentType,
    signers,
    ...(error && { error }),
  };
}
