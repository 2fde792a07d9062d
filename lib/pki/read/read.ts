import {
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  type X509Certificate,
} from 'node:crypto';
import { types } from 'node:util';
import { certificateFromDer } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { decodeText } from '../../base/text';
import { checkInteger, checkString, wrongType } from '../../base/validate';
import { native, type ContainerOutcome } from '../native';
import { inChainOrder } from './chain-order';
import { openContainer, passwordError } from './containers';
import { isJks, readJks } from './jks';
import {
  decodeRequest,
  decodeRevocationList,
  type CertificateRequest,
  type RevocationList,
} from './objects';
import { damaged, fromBase64, pemBlocks, unescaped, type PemBlock } from './pem';

export interface ReadOptions {
  password?: string;
  /** For a JKS file whose keys have a password of their own. */
  keyPassword?: string;
  /** The key-derivation work that the file may ask for in all. The default is 10,000,000. */
  maxIterations?: number;
}

export interface KeyMaterial {
  /** The container if there is one, in any encoding. Otherwise the encoding. */
  format: 'pem' | 'der' | 'base64' | 'pkcs7' | 'pkcs12' | 'jks';
  /** Each leaf comes before its issuers. */
  certificates: X509Certificate[];
  privateKeys: KeyObject[];
  publicKeys: KeyObject[];
  requests: CertificateRequest[];
  crls: RevocationList[];
}

const MAX_BYTES = 32 * 2 ** 20;
const MAX_OBJECTS = 10_000;
const SEQUENCE = 0x30;
const WHOLE_FILE = 'The file';

type Kind = 'certificate' | 'privateKey' | 'publicKey' | 'request' | 'crl';
const KINDS: Kind[] = ['certificate', 'privateKey', 'publicKey', 'request', 'crl'];

/** A label only says what to try first. People do mislabel blocks. */
function kindsFor(label: string): Kind[] {
  const likely = /PRIVATE/.test(label)
    ? 'privateKey'
    : /PUBLIC/.test(label)
      ? 'publicKey'
      : /REQUEST/.test(label)
        ? 'request'
        : /CRL/.test(label)
          ? 'crl'
          : 'certificate';
  return [likely, ...KINDS.filter((kind) => kind !== likely)];
}

function firstThatWorks<T, Choice>(
  choices: readonly Choice[],
  attempt: (choice: Choice) => T,
): T | undefined {
  for (const choice of choices) {
    try {
      return attempt(choice);
    } catch {
      // The next one may fit.
    }
  }
  return undefined;
}

class Reading {
  readonly material: Omit<KeyMaterial, 'format'> = {
    certificates: [],
    privateKeys: [],
    publicKeys: [],
    requests: [],
    crls: [],
  };
  container: KeyMaterial['format'] | undefined;
  private count = 0;
  private iterationsLeft: number;

  constructor(private readonly options: ReadOptions) {
    this.iterationsLeft = checkInteger(
      options.maxIterations ?? 10_000_000,
      'maxIterations',
      1,
      Number.MAX_SAFE_INTEGER,
    );
  }

  /** Returns the encoding, or undefined if the bytes are nothing that we know. */
  read(bytes: Buffer, mayBeBase64 = true): KeyMaterial['format'] | undefined {
    if (isJks(bytes)) return this.readJks(bytes);
    if (this.readDer(bytes)) return 'der';
    const text = decodeText(bytes);
    let blocks = 0;
    for (const block of pemBlocks(text)) {
      if (++blocks > MAX_OBJECTS) throw tooMany();
      this.readBlock(block);
    }
    if (blocks > 0) return 'pem';
    // A SEQUENCE whose length takes more than one byte, as the start of a cut-off file has.
    if (bytes[0] === SEQUENCE && (bytes[1] ?? 0) >= 0x80 && (bytes[1] ?? 0) <= 0x84)
      throw damaged(WHOLE_FILE);
    const decoded = mayBeBase64
      ? fromBase64(
          unescaped(text)
            .trim()
            .replace(/^["']|["']$/g, ''),
        )
      : undefined;
    return decoded && this.read(decoded, false) && 'base64';
  }

  private readJks(bytes: Buffer): 'jks' {
    const { certificates, privateKeys } = readJks(
      bytes,
      this.options.password,
      this.options.keyPassword,
    );
    for (const der of certificates)
      this.mustAdd(der, ['certificate'], 'A certificate in the Java key store');
    this.material.privateKeys.push(...privateKeys);
    return (this.container = 'jks');
  }

  /** One object, or several joined end to end. */
  private readDer(bytes: Buffer): boolean {
    for (let rest = bytes; ;) {
      const size = rest[0] === SEQUENCE ? native().objectSize(rest) : 0;
      const place =
        rest === bytes ? WHOLE_FILE : `The object at offset ${bytes.length - rest.length}`;
      if (size === 0 || !this.addObject(rest.subarray(0, size), KINDS, place)) {
        if (rest === bytes) return false;
        throw damaged(place);
      }
      rest = rest.subarray(size);
      // Editors and transfers add line breaks and zeros.
      if (rest.every((byte) => byte <= 0x20)) return true;
    }
  }

  private readBlock({ label, place, der, encryption }: PemBlock): void {
    if (label.endsWith(' PARAMETERS')) return;
    if (encryption) return this.readEncryptedBlock(der, encryption, place);
    // OpenSSL's own trust settings follow a TRUSTED CERTIFICATE.
    const size = native().objectSize(der);
    const isWhole = size === der.length || (size > 0 && label === 'TRUSTED CERTIFICATE');
    if (isWhole && this.addObject(der.subarray(0, size), kindsFor(label), place)) return;
    if (/^(?!OPENSSH|PGP|SSH2).*(CERTIFICATE|KEY|CRL|PKCS|CMS)/.test(label)) throw damaged(place);
    throw codedError('UNKNOWN_FORMAT', `${place} is not a certificate, a key, a request or a CRL`);
  }

  private readEncryptedBlock(
    data: Buffer,
    { cipher, iv }: Required<PemBlock>['encryption'],
    place: string,
  ): void {
    const { password } = this.options;
    if (/CBC$/i.test(cipher) && data.length % iv.length !== 0) throw damaged(place);
    const der =
      password === undefined
        ? undefined
        : native().decryptPem(data, { cipher, iv }, Buffer.from(password));
    if (!der || !this.add(der, 'privateKey')) throw passwordError(place, password);
  }

  private addObject(der: Buffer, kinds: Kind[], place: string): boolean {
    // First, because Node's key readers would stop at an encrypted key.
    const outcome = openContainer(der, place, this.options.password, this.iterationsLeft);
    if (!outcome) return kinds.some((kind) => this.add(der, kind));
    this.addContents(outcome, place);
    return true;
  }

  private addContents({ format, objects, iterations }: ContainerOutcome, place: string): void {
    this.iterationsLeft -= iterations;
    if (format !== 'pkcs8') this.container = format;
    for (const { kind, der } of objects) this.mustAdd(der, [kind], place);
  }

  private mustAdd(der: Buffer, kinds: Kind[], place: string): void {
    if (!kinds.some((kind) => this.add(der, kind))) throw damaged(place);
  }

  private add(key: Buffer, kind: Kind): boolean {
    const { certificates, privateKeys, publicKeys, requests, crls } = this.material;
    const keep = <T>(list: T[], found: T | undefined): boolean => {
      if (found === undefined) return false;
      if (++this.count > MAX_OBJECTS) throw tooMany();
      return list.push(found) > 0;
    };
    switch (kind) {
      case 'certificate':
        return keep(certificates, firstThatWorks([key], certificateFromDer));
      case 'privateKey':
        return keep(
          privateKeys,
          firstThatWorks(['pkcs8', 'pkcs1', 'sec1'] as const, (type) =>
            createPrivateKey({ key, format: 'der', type }),
          ),
        );
      case 'publicKey':
        return keep(
          publicKeys,
          firstThatWorks(['spki', 'pkcs1'] as const, (type) =>
            createPublicKey({ key, format: 'der', type }),
          ),
        );
      case 'request':
        return keep(requests, decodeRequest(Buffer.from(key)));
      case 'crl':
        return keep(crls, decodeRevocationList(Buffer.from(key)));
    }
  }
}

function tooMany(): Error {
  return codedError('LIMIT_EXCEEDED', `The file holds more than ${MAX_OBJECTS} objects`);
}

/** Reads any file of certificates, keys, requests or CRLs, by its content. */
export function readKeyMaterial(
  input: string | Uint8Array,
  options: ReadOptions = {},
): KeyMaterial {
  if (typeof input !== 'string' && !types.isUint8Array(input))
    throw wrongType('input', "a file's text or bytes", input);
  checkOptions(options, 'readKeyMaterial', ['password', 'keyPassword', 'maxIterations']);
  for (const name of ['password', 'keyPassword'] as const) {
    if (options[name] !== undefined) checkString(options[name], name);
  }
  if (input.length > MAX_BYTES)
    throw codedError('LIMIT_EXCEEDED', `The file is larger than ${MAX_BYTES} bytes`);
  const reading = new Reading(options);
  const encoding = reading.read(Buffer.from(input));
  if (!encoding)
    throw codedError('UNKNOWN_FORMAT', 'The input is not PEM, DER, base64, PKCS#7, PKCS#12 or JKS');
  const { material, container } = reading;
  return {
    format: container ?? encoding,
    ...material,
    certificates: inChainOrder(material.certificates, material.privateKeys),
  };
}
