// What a CA needs to know of each certificate, read without OpenSSL, which takes ten times as long.
import { createHash } from 'node:crypto';
import {
  certificateParts,
  Element,
  readExtensions,
  splitSpki,
  type CertificateParts,
} from '../../base/der-reader';
import { describeAddress } from '../general-names';
import { EXTENDED_KEY_USAGES, keyFor, OID } from '../oids';
import { toCertificate } from '../read/inputs';
import { damaged } from '../read/pem';

const COMMON_NAME = '2.5.4.3';
const EC_PUBLIC_KEY = '1.2.840.10045.2.1';
const PLAIN_PEM = /^-----BEGIN CERTIFICATE-----\n([A-Za-z\d+/=\n]+)-----END /;
/** E-mail address, host and URI. */
const TEXT_NAMES = [0x81, 0x82, 0x86];
const ADDRESS = 0x87;

export interface Summary {
  serialNumber: string;
  /** In milliseconds. */
  notBefore: number;
  notAfter: number;
  /** The same for one key in any encoding. */
  keyDigest: string;
  /** The common name, then the alternative names. */
  names: string[];
  usage: string[];
}

/** An EC point may be compressed, and RSA marked for PSS. */
function keyBitsOf(spki: Element): Buffer {
  const { algorithm, key } = splitSpki(spki.raw);
  if (algorithm.fields().next().oid() !== EC_PUBLIC_KEY) return key;
  return key.subarray(1, (key[0] ?? 0) < 4 ? undefined : (key.length + 1) / 2);
}

function namesOf({ subject, extensions }: CertificateParts): string[] {
  const attributes = subject
    .list()
    .flatMap((set) => set.list())
    .map((each) => each.list(2));
  const commonName = attributes.findLast(([type]) => type?.oid() === COMMON_NAME)?.[1]?.text();
  const others = itemsOf(extensions, OID.subjectAltName).flatMap((name) => {
    if (name.tag === ADDRESS) return describeAddress(name.content);
    return TEXT_NAMES.includes(name.tag) ? name.text() : [];
  });
  return [...new Set([commonName ?? [], others].flat())];
}

export function summarize(serialNumber: string, file: Buffer, place: string): Summary {
  const [, base64] = PLAIN_PEM.exec(file.toString('latin1')) ?? [];
  const raw = base64 ? Buffer.from(base64, 'base64') : toCertificate(file, place).raw;
  try {
    const parts = certificateParts(raw);
    const [notBefore, notAfter] = parts.validity.list(2).map((each) => each.date()?.getTime());
    if (notBefore === undefined || notAfter === undefined) throw damaged(place);
    const usage = itemsOf(parts.extensions, OID.extendedKeyUsage).map((each) => each.oid());
    return {
      serialNumber,
      notBefore,
      notAfter,
      keyDigest: createHash('sha256').update(keyBitsOf(parts.spki)).digest('base64'),
      names: namesOf(parts),
      usage: usage.map((oid) => keyFor(EXTENDED_KEY_USAGES, oid) ?? oid),
    };
  } catch {
    throw damaged(place);
  }
}

/** Empty if the extension is absent, or malformed, as one that was given raw may be. */
function itemsOf(extensions: Element | undefined, wanted: string): Element[] {
  try {
    return [
      ...(readExtensions(extensions)
        .find(({ oid }) => oid === wanted)
        ?.value.inner()
        .children() ?? []),
    ];
  } catch {
    return [];
  }
}
