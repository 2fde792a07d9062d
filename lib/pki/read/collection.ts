// What has been found in an input so far.
import {
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  type X509Certificate,
} from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { readTraditionalDsa } from './dsa';
import {
  decodeRequest,
  decodeRevocationList,
  type CertificateRequest,
  type RevocationList,
} from './objects';
import { damaged } from './pem';

export const KINDS = ['certificate', 'crl', 'privateKey', 'publicKey', 'request'] as const;
export type Kind = (typeof KINDS)[number];

const MAX_OBJECTS = 10_000;

type Found = X509Certificate | KeyObject | CertificateRequest | RevocationList;

const DECODERS: Record<Kind, ((der: Buffer) => Found | undefined)[]> = {
  certificate: [certificateFromDer],
  crl: [(der) => decodeRevocationList(Buffer.from(der))],
  privateKey: [
    readTraditionalDsa,
    ...(['pkcs8', 'pkcs1', 'sec1'] as const).map(
      (type) => (key: Buffer) => createPrivateKey({ key, format: 'der', type }),
    ),
  ],
  publicKey: (['spki', 'pkcs1'] as const).map(
    (type) => (key) => createPublicKey({ key, format: 'der', type }),
  ),
  request: [(der) => decodeRequest(Buffer.from(der))],
};

function decode(der: Buffer, kind: Kind): Found | undefined {
  for (const decoder of DECODERS[kind]) {
    try {
      return decoder(der);
    } catch {
      // The next one may fit.
    }
  }
  return undefined;
}

export function checkCount(count: number): void {
  if (count > MAX_OBJECTS)
    throw codedError('LIMIT_EXCEEDED', `The file holds more than ${MAX_OBJECTS} objects`);
}

export class Collection {
  readonly certificates: X509Certificate[] = [];
  readonly privateKeys: KeyObject[] = [];
  readonly publicKeys: KeyObject[] = [];
  readonly requests: CertificateRequest[] = [];
  readonly crls: RevocationList[] = [];
  readonly aliases = new Map<X509Certificate | KeyObject, string>();
  count = 0;

  /** False if the bytes are not of that kind. */
  add(der: Buffer, kind: Kind, alias?: string): boolean {
    const found = decode(der, kind);
    if (found) this.keep(found, kind, alias);
    return found !== undefined;
  }

  mustAdd(der: Buffer, kind: Kind, place: string, alias?: string): void {
    if (!this.add(der, kind, alias)) throw damaged(place);
  }

  addKey(key: KeyObject, alias?: string): void {
    this.keep(key, key.type === 'private' ? 'privateKey' : 'publicKey', alias);
  }

  private keep(found: Found, kind: Kind, alias: string | undefined): void {
    checkCount(++this.count);
    (this[`${kind}s`] as Found[]).push(found);
    if (alias && kind !== 'crl') this.aliases.set(found as X509Certificate | KeyObject, alias);
  }
}
