import { X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { codedError } from './errors';
import { wrongType } from './validate';

/** PEM text (which may hold several), PEM or DER bytes, Node's own object, or a list of these. */
export type Certificates =
  string | Uint8Array | X509Certificate | readonly (string | Uint8Array | X509Certificate)[];

const PEM_CERTIFICATE = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----/;

export function toPem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

/** Node looks for PEM first, and would find a certificate that is only quoted inside this one. */
export function certificateFromDer(der: Buffer): X509Certificate {
  return new X509Certificate(der.includes('-----BEGIN') ? toPem('CERTIFICATE', der) : der);
}

function parse(input: unknown, name: string): X509Certificate[] {
  if (input instanceof X509Certificate) return [input];
  if (typeof input !== 'string' && !types.isUint8Array(input)) {
    throw wrongType(name, 'PEM text, bytes or an X509Certificate', input);
  }
  const bytes = Buffer.from(input);
  const blocks = bytes.toString('latin1').split(/(?=-----BEGIN )/);
  const certificates = blocks.filter((block) => PEM_CERTIFICATE.test(block));
  try {
    if (certificates.length === 0 || (bytes[0] === 0x30 && (bytes[1] ?? 0) > 0x80)) {
      return [certificateFromDer(bytes)];
    }
    return certificates.map((block) => new X509Certificate(block));
  } catch (cause) {
    throw codedError('INVALID_ARG_VALUE', `${name} is not a valid certificate`, { cause });
  }
}

export function toCertificates(input: unknown, name: string): X509Certificate[] {
  return (Array.isArray(input) ? input : [input]).flatMap((each) => parse(each, name));
}
