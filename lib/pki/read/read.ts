import type { KeyObject, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { Element } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { asWindows1252, decodeText } from '../../base/text';
import { checkInteger, checkString, wrongType } from '../../base/validate';
import { native, type ContainerOutcome } from '../native';
import { PASSWORD_OPTIONS, passwordIn, type PasswordOptions } from '../password';
import { inChainOrder } from './chain-order';
import { checkCount, Collection, KINDS, type Kind } from './collection';
import { openContainer, passwordError } from './containers';
import { unknownFormat } from './foreign';
import { isJks, readJks } from './jks';
import { readWebKey, webKeysIn } from './jwk';
import type { CertificateRequest, RevocationList } from './objects';
import { readSshPrivateKey, sshPublicKeys } from './openssh';
import { damaged, fromBase64, pemBlocks, type PemBlock } from './pem';
import { parseJson, secretEntries, unwrapped, withoutUrlEncoding } from './wrappings';

export interface ReadOptions extends PasswordOptions {
  /** For a JKS file whose keys have a password of their own. */
  keyPassword?: string;
  /** The key-derivation work that the file may ask for in all. The default is 10,000,000. */
  maxIterations?: number;
}

export interface KeyMaterial {
  /** The container if there is one, in any encoding. Otherwise the encoding. */
  format: 'pem' | 'der' | 'base64' | 'pkcs7' | 'pkcs12' | 'jks' | 'jwk' | 'openssh' | 'kubernetes';
  /** Each leaf comes before its issuers. */
  certificates: X509Certificate[];
  privateKeys: KeyObject[];
  publicKeys: KeyObject[];
  requests: CertificateRequest[];
  crls: RevocationList[];
  /** The names that the file has for its keys and certificates: aliases, key ids and comments. */
  aliases: Map<X509Certificate | KeyObject, string>;
}

const MAX_BYTES = 32 * 2 ** 20;
/** As base64 inside a data: URL, or inside a Secret. */
const MAX_WRAPPINGS = 2;
const SEQUENCE = 0x30;
const WHOLE_FILE = 'The file';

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

/** 0 unless it is whole. */
function sizeOfFirst(bytes: Buffer): number {
  try {
    return Element.read(bytes).end;
  } catch {
    return 0;
  }
}

function bytesOf(input: string | Uint8Array): Buffer {
  if (typeof input !== 'string') return Buffer.from(input);
  // A binary file that was read as Latin-1, as node-forge wants it, has lost nothing.
  return Buffer.from(
    input,
    /^(0[\x80-\x84]|\xfe\xed)/.test(input) && !/[\u0100-\uffff]/.test(input) ? 'latin1' : 'utf8',
  );
}

class Reading {
  readonly found = new Collection();
  container: KeyMaterial['format'] | undefined;
  private textFormat: 'pem' | 'openssh' = 'pem';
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
  read(bytes: Buffer, depth = 0): KeyMaterial['format'] | undefined {
    if (isJks(bytes)) return this.readJks(bytes);
    if (this.readDer(bytes)) return 'der';
    const text = withoutUrlEncoding(decodeText(bytes, asWindows1252));
    const json = parseJson(text);
    const webKeys = webKeysIn(json);
    if (webKeys) return this.readWebKeys(webKeys);
    const secret = depth === 0 ? secretEntries(text, json) : undefined;
    if (secret) this.readSecret(secret);
    if (this.readPem(text) || secret) return secret ? 'kubernetes' : this.textFormat;
    // A SEQUENCE whose length takes more than one byte, as the start of a cut-off file has.
    if (bytes[0] === SEQUENCE && (bytes[1] ?? 0) >= 0x80 && (bytes[1] ?? 0) <= 0x84)
      throw damaged(WHOLE_FILE);
    const before = this.found.count;
    for (const { key, comment } of sshPublicKeys(text)) this.found.addKey(key, comment);
    if (this.found.count > before) return 'openssh';
    const parts = depth < MAX_WRAPPINGS ? unwrapped(text) : [];
    return parts.length > 0 && parts.every((part) => this.read(part, depth + 1))
      ? 'base64'
      : undefined;
  }

  private readPem(text: string): boolean {
    const foreign = /BEGIN (PGP|SSH2) /.exec(text);
    if (foreign) throw unknownFormat(foreign[0]) as Error;
    let blocks = 0;
    for (const block of pemBlocks(text)) {
      checkCount(++blocks);
      this.readBlock(block);
    }
    return blocks > 0;
  }

  private readWebKeys(keys: unknown[]): 'jwk' {
    checkCount(keys.length);
    const before = this.found.count;
    for (const [index, jwk] of keys.entries()) {
      const place = `JWK ${index + 1}`;
      const { key, id, certificates = [] } = readWebKey(jwk, place) ?? {};
      if (key) this.found.addKey(key, id);
      for (const der of certificates)
        this.found.mustAdd(der, 'certificate', `A certificate of ${place}`);
    }
    if (this.found.count === before)
      throw codedError('UNKNOWN_FORMAT', 'The JWK is a symmetric key. Use crypto.createSecretKey');
    return 'jwk';
  }

  /** A Secret may hold passwords and the like too, which are passed over. */
  private readSecret(entries: [string, string][]): void {
    checkCount(entries.length);
    for (const [name, value] of entries) {
      const bytes = fromBase64(value);
      const isRead = bytes !== undefined && this.read(bytes, 1) !== undefined;
      if (!isRead && value.trim() && /^(tls|ca)\.(crt|key)$/.test(name))
        throw damaged(`The Secret's ${name}`);
    }
  }

  private readJks(bytes: Buffer): 'jks' {
    const { certificates, privateKeys } = readJks(
      bytes,
      this.options.password,
      this.options.keyPassword,
    );
    for (const { der, alias } of certificates)
      this.found.mustAdd(der, 'certificate', 'A certificate in the Java key store', alias);
    for (const { key, alias } of privateKeys) this.found.addKey(key, alias);
    return (this.container = 'jks');
  }

  /** One object, or several joined end to end. */
  private readDer(bytes: Buffer): boolean {
    for (let rest = bytes; ;) {
      const size = rest[0] === SEQUENCE ? sizeOfFirst(rest) : 0;
      const place =
        rest === bytes ? WHOLE_FILE : `The object at offset ${bytes.length - rest.length}`;
      if (size === 0 || !this.addObject(rest.subarray(0, size), KINDS, place)) {
        if (rest === bytes) return false;
        // Uploads and copies leave text after a PKCS#12 file, which openssl and Java pass over.
        if (this.container !== 'pkcs12' || (rest[0] === SEQUENCE && (rest[1] ?? 0) >= 0x80))
          throw damaged(place);
        this.readPem(rest.toString('latin1'));
        return true;
      }
      rest = rest.subarray(size);
      // Editors and transfers add line breaks and zeros.
      if (rest.every((byte) => byte <= 0x20)) return true;
    }
  }

  private readBlock({ label, place, der, encryption }: PemBlock): void {
    if (label.endsWith(' PARAMETERS')) return;
    if (label === 'OPENSSH PRIVATE KEY') {
      const { key, comment } = readSshPrivateKey(der, place);
      this.textFormat = 'openssh';
      return this.found.addKey(key, comment);
    }
    if (encryption) return this.readEncryptedBlock(der, encryption, place);
    // OpenSSL's own trust settings follow a TRUSTED CERTIFICATE.
    const size = native().objectSize(der);
    const isWhole = size === der.length || (size > 0 && label === 'TRUSTED CERTIFICATE');
    if (isWhole && this.addObject(der.subarray(0, size), kindsFor(label), place)) return;
    if (/CERTIFICATE|KEY|CRL|PKCS|CMS/.test(label)) throw damaged(place);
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
    if (!der || !this.found.add(der, 'privateKey')) throw passwordError(place, password);
  }

  private addObject(der: Buffer, kinds: readonly Kind[], place: string): boolean {
    // First, because Node's key readers would stop at an encrypted key.
    const outcome = openContainer(der, place, this.options.password, this.iterationsLeft);
    if (!outcome) return kinds.some((kind) => this.found.add(der, kind));
    this.addContents(outcome, place);
    return true;
  }

  private addContents({ format, objects, iterations }: ContainerOutcome, place: string): void {
    this.iterationsLeft -= iterations;
    if (format !== 'pkcs8') this.container = format;
    for (const { kind, der, alias } of objects) this.found.mustAdd(der, kind, place, alias);
  }
}

/** Reads any file of certificates, keys, requests or CRLs, by its content. */
export function readKeyMaterial(
  input: string | Uint8Array,
  options: ReadOptions = {},
): KeyMaterial {
  if (typeof input !== 'string' && !types.isUint8Array(input))
    throw wrongType('input', "a file's text or bytes", input);
  checkOptions(options, 'readKeyMaterial', [...PASSWORD_OPTIONS, 'keyPassword', 'maxIterations']);
  if (options.keyPassword !== undefined) checkString(options.keyPassword, 'keyPassword');
  if (input.length > MAX_BYTES)
    throw codedError('LIMIT_EXCEEDED', `The file is larger than ${MAX_BYTES} bytes`);
  const reading = new Reading({ ...options, password: passwordIn(options) });
  const bytes = bytesOf(input);
  const encoding = reading.read(bytes);
  const { certificates, privateKeys, publicKeys, requests, crls, aliases, count } = reading.found;
  if (encoding === 'kubernetes' && count === 0)
    throw codedError(
      'UNKNOWN_FORMAT',
      'The input is a Kubernetes Secret without keys or certificates',
    );
  if (!encoding) {
    throw (
      unknownFormat(bytes.toString('latin1', 0, 512)) ??
      codedError(
        'UNKNOWN_FORMAT',
        'The input is not PEM, DER, base64, PKCS#7, PKCS#12, JKS, JWK or OpenSSH',
      )
    );
  }
  const format = reading.container ?? encoding;
  return {
    format,
    certificates: inChainOrder(certificates, privateKeys),
    privateKeys,
    publicKeys,
    requests,
    crls,
    aliases,
  };
}
