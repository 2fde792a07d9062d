// Reads CMS SignedData, in DER, BER, PEM or base64.
import type { X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { Element, malformedAsn1 } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { decodeText } from '../../base/text';
import { wrongType } from '../../base/validate';
import { OID, type HashName } from '../oids';
import { unknownFormat } from '../read/foreign';
import { fromBase64, pemBlocks } from '../read/pem';
import { hashNamedBy, readCertificates } from '../verify/signature';

const MAX_BYTES = 256 * 2 ** 20;
const MAX_CERTIFICATES = 100;
const MAX_SIGNERS = 16;
const MAX_ATTRIBUTES = 100;

export interface SignerInfo {
  /** An issuer and a serial number, or a key identifier. */
  identifier: Element;
  digest: HashName | undefined;
  /** Their bytes are as they were signed. */
  attributes?: { signed: Buffer; list: { oid: string; values: Element[] }[] };
  algorithm: Element;
  signature: Buffer;
}

export interface SignedData {
  contentType: string;
  content: Buffer | undefined;
  certificates: X509Certificate[];
  signers: SignerInfo[];
}

function toDer(input: unknown): Buffer {
  if (typeof input !== 'string' && !types.isUint8Array(input))
    throw wrongType('signedData', 'bytes or PEM text', input);
  if (input.length > MAX_BYTES)
    throw codedError(
      'LIMIT_EXCEEDED',
      `signedData may have ${MAX_BYTES} bytes. Sign more than that detached`,
    );
  const bytes = Buffer.from(input);
  if (bytes[0] === 0x30 && typeof input !== 'string') return bytes;
  const text = decodeText(bytes);
  const [block] = pemBlocks(text);
  const decoded = block?.der ?? fromBase64(text);
  if (decoded?.[0] === 0x30) return decoded;
  throw (
    unknownFormat(bytes.toString('latin1', 0, 512), 'signedData') ??
    codedError('UNKNOWN_FORMAT', 'signedData is not CMS in DER, PEM or base64')
  );
}

function readSigner(info: Element): SignerInfo {
  const fields = info.fields();
  const [, identifier, digest, attributes] = [
    fields.next(0x02),
    fields.next(0x30, 0x80),
    fields.next(0x30),
    fields.optional(0xa0),
  ];
  return {
    identifier,
    digest: hashNamedBy(digest),
    attributes: attributes && {
      // They are signed as a SET, and sent under another tag.
      signed: Buffer.concat([Buffer.of(0x31), attributes.raw.subarray(1)]),
      list: attributes.list(MAX_ATTRIBUTES).map((each) => {
        const parts = each.fields();
        return { oid: parts.next().oid(), values: parts.next(0x31).list(MAX_ATTRIBUTES) };
      }),
    },
    algorithm: fields.next(0x30),
    signature: fields.next(0x04, 0x24).octets(),
  };
}

export function parseSignedData(input: unknown): SignedData {
  const bytes = toDer(input);
  const whole = Element.read(bytes);
  // A PDF pads its signature with zeros.
  if (bytes.subarray(whole.end).some((byte) => byte > 0x20))
    throw malformedAsn1('bytes after its end');
  const outer = whole.fields();
  if (outer.next().oid() !== OID.pkcs7SignedData)
    throw codedError(
      'UNKNOWN_FORMAT',
      'signedData is CMS of another type, such as an encrypted message',
    );
  const fields = outer.next(0xa0).inner().fields();
  const [, , encapsulated, certificates] = [
    fields.next(0x02),
    fields.next(0x31),
    fields.next(0x30).fields(),
    fields.optional(0xa0),
    fields.optional(0xa1),
  ];
  const [contentType, wrapped] = [encapsulated.next().oid(), encapsulated.optional(0xa0)?.inner()];
  return {
    contentType,
    // PKCS#7 allows any type there, as Authenticode has, and signs its content alone.
    content: wrapped && ((wrapped.tag & 0xdf) === 0x04 ? wrapped.octets() : wrapped.content),
    certificates: readCertificates(certificates, MAX_CERTIFICATES),
    signers: fields.next(0x31).list(MAX_SIGNERS).map(readSigner),
  };
}
