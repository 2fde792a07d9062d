// The folder's format. Each record is a file that is written once, so writers need no lock.
import type { KeyObject, X509Certificate } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codedError } from '../../base/errors';
import { decodeText } from '../../base/text';
import {
  checkDate,
  toCertificate,
  toCertificateList,
  toPrivateKey,
  toRevocationLists,
} from '../read/inputs';
import type { RevocationList } from '../read/objects';
import { damaged } from '../read/pem';
import { checkReason } from '../write/crl';
import { INDEX, readIndex, writeIndex } from './index-file';
import { summarize, type Summary } from './issued';
import type { Storage } from './storage';
import type { Identity, IssuedRecord, Revocation } from './types';

const FORMAT_VERSION = 1;
const MARKER = 'tlscraft-ca.json';
const CERTIFICATE = 'ca.pem';
const KEY = 'ca.key';
const CRL = 'crl.pem';

/** Whether a path within the folder is the CA's own. Some file systems ignore case. */
export const isRecordName = (name: string): boolean =>
  [MARKER, CERTIFICATE, KEY, CRL, INDEX].includes(name.toLowerCase()) ||
  /^(issued|revoked)[\\/]/i.test(name);

export function privateKeyPem(key: KeyObject, passphrase?: string): string {
  return key
    .export({
      format: 'pem',
      type: 'pkcs8',
      ...(passphrase && { cipher: 'aes-256-cbc', passphrase }),
    })
    .toString();
}

export interface Entry extends Pick<IssuedRecord, 'status' | 'revocation'> {
  issued: Summary;
}

/** Enough to keep the disk busy, and few enough to leave libuv's pool to others in between. */
const READS_AT_ONCE = 32;
/** Reading fewer records than this costs less than writing the index again. */
const WORTH_INDEXING = 100;

function notIssued(serialNumber: string): never {
  throw codedError(
    'NOT_ISSUED',
    `This CA has issued no certificate with the serial number ${serialNumber}`,
  );
}

export class Records {
  /** What has been read. A record never changes, so only the folder's list of names is read again. */
  private readonly known = {
    issued: new Map<string, Summary>(),
    revoked: new Map<string, Revocation | undefined>(),
  };

  constructor(private readonly storage: Storage) {}

  /** The marker comes last, so that a CA that was cut short never opens. */
  async create(
    chain: X509Certificate[],
    key: string | undefined,
    crl: RevocationList | undefined,
  ): Promise<void> {
    const files = Object.entries({
      [CERTIFICATE]: chain.join(''),
      [KEY]: key,
      [CRL]: crl?.toString(),
      [MARKER]: `${JSON.stringify({ version: FORMAT_VERSION })}\n`,
    });
    const exists = (name: string): Error =>
      codedError('CA_EXISTS', `${this.placeOf(name)} exists, and a CA never overwrites`);
    const [taken] = files.find(([name]) => this.storage.has(name)) ?? [];
    if (taken) throw exists(taken);
    for (const [name, content] of files) {
      if (content !== undefined && !(await this.storage.create(name, content))) throw exists(name);
    }
  }

  async openChain(): Promise<X509Certificate[]> {
    const marker = await this.readJson(MARKER, (fields) => fields);
    if (!marker)
      throw codedError('CA_NOT_FOUND', `There is no CA here: ${this.placeOf(MARKER)} is missing`);
    if (marker.version !== FORMAT_VERSION) {
      throw codedError(
        'UNSUPPORTED',
        `The CA's format is not version ${FORMAT_VERSION}, so it needs a newer tlscraft`,
      );
    }
    const bytes = await this.storage.read(CERTIFICATE);
    if (!bytes) throw damaged(this.placeOf(CERTIFICATE), 'is missing');
    return toCertificateList(bytes, this.placeOf(CERTIFICATE));
  }

  async openKey(password: string | undefined): Promise<KeyObject> {
    const bytes = await this.storage.read(KEY);
    if (!bytes)
      throw codedError(
        'KEY_NOT_FOUND',
        `There is no ${this.placeOf(KEY)}. Give the CA's key as signingKey`,
      );
    return toPrivateKey(bytes, this.placeOf(KEY), password);
  }

  /** The key goes first, so that a recorded certificate always has its key. */
  async addIssued(
    { serialNumber, cert }: Identity,
    key: string | undefined,
  ): Promise<Identity['paths']> {
    const [certName, keyName] = [`issued/${serialNumber}.pem`, `issued/${serialNumber}.key`];
    const isNew =
      !this.hasIssued(serialNumber) && (!key || (await this.storage.create(keyName, key)));
    if (!isNew || !(await this.storage.create(certName, cert)))
      throw codedError('CA_EXISTS', `${this.placeOf(certName)} exists`);
    const path = this.storage.pathOf(certName);
    return path === undefined
      ? undefined
      : { cert: path, ...(key && { key: this.storage.pathOf(keyName) }) };
  }

  hasIssued(serialNumber: string): boolean {
    return this.storage.has(`issued/${serialNumber}.pem`);
  }

  /** Synchronous, for a list's getters. */
  certificate(serialNumber: string): X509Certificate {
    const name = `issued/${serialNumber}.pem`;
    return toCertificate(this.storage.readNow(name) ?? notIssued(serialNumber), this.placeOf(name));
  }

  async issuedKey(serialNumber: string): Promise<KeyObject | undefined> {
    const name = `issued/${serialNumber}.key`;
    const bytes = await this.storage.read(name);
    return bytes && toPrivateKey(bytes, this.placeOf(name));
  }

  async serialNumbers(folder: 'issued' | 'revoked'): Promise<string[]> {
    const names = await this.storage.list(folder);
    return names.flatMap((name) => /^([\dA-F]+)\.(pem|json)$/.exec(name)?.[1] ?? []).sort();
  }

  async allIssued(): Promise<Map<string, Summary>> {
    const { issued } = this.known;
    if (issued.size === 0)
      for (const each of await readIndex(this.storage)) issued.set(each.serialNumber, each);
    const before = issued.size;
    const all = await this.readAll('issued', issued, async (serialNumber) => {
      const name = `issued/${serialNumber}.pem`;
      return summarize(
        serialNumber,
        (await this.storage.read(name)) ?? notIssued(serialNumber),
        this.placeOf(name),
      );
    });
    if (issued.size - before >= WORTH_INDEXING) await writeIndex(this.storage, [...all.values()]);
    return all;
  }

  allRevoked(): Promise<Map<string, Revocation | undefined>> {
    return this.readAll('revoked', this.known.revoked, (serialNumber) =>
      this.revocation(serialNumber),
    );
  }

  /** The others that were issued for the same key. */
  async sharingKeyWith(serialNumber: string): Promise<string[]> {
    const issued = await this.allIssued();
    const wanted = issued.get(serialNumber)?.keyDigest;
    return [...issued.keys()].filter(
      (each) => each !== serialNumber && issued.get(each)?.keyDigest === wanted,
    );
  }

  async hasCompromisedKey(serialNumber: string): Promise<boolean> {
    const revoked = await this.allRevoked();
    const isCompromised = (each: string): boolean => revoked.get(each)?.reason === 'keyCompromise';
    return (
      [...revoked.keys()].some(isCompromised) &&
      (await this.sharingKeyWith(serialNumber)).some(isCompromised)
    );
  }

  /** Oldest first. */
  async list(): Promise<Entry[]> {
    const [issued, revoked, now] = [await this.allIssued(), await this.allRevoked(), Date.now()];
    return [...issued.values()]
      .sort((first, second) => first.notBefore - second.notBefore)
      .map((each) => {
        const revocation = revoked.get(each.serialNumber);
        const status = revocation ? 'revoked' : each.notAfter < now ? 'expired' : 'valid';
        return {
          issued: each,
          status,
          ...(revocation && { revocation: { ...revocation, date: new Date(revocation.date) } }),
        };
      });
  }

  async sweep(): Promise<void> {
    await Promise.all(['.', 'issued', 'revoked'].map((folder) => this.storage.sweep(folder)));
  }

  /** The first revocation stands. */
  async addRevocation(serialNumber: string, revocation: Revocation): Promise<void> {
    await this.storage.create(`revoked/${serialNumber}.json`, `${JSON.stringify(revocation)}\n`);
  }

  isRevoked(serialNumber: string): boolean {
    return this.storage.has(`revoked/${serialNumber}.json`);
  }

  revocation(serialNumber: string): Promise<Revocation | undefined> {
    return this.readJson(`revoked/${serialNumber}.json`, ({ date, reason }) => ({
      date: checkDate(new Date(String(date)), 'date'),
      reason: checkReason(reason, 'reason'),
    }));
  }

  /** Undefined if it is missing or damaged. It is made from the records, and can be made again. */
  async publishedList(): Promise<RevocationList | undefined> {
    const bytes = await this.storage.read(CRL);
    try {
      return toRevocationLists(bytes, CRL)[0];
    } catch {
      return undefined;
    }
  }

  publish(crl: RevocationList): Promise<void> {
    return this.storage.replace(CRL, crl.toString());
  }

  private async readAll<T>(
    folder: 'issued' | 'revoked',
    known: Map<string, T>,
    read: (serialNumber: string) => Promise<T>,
  ): Promise<Map<string, T>> {
    const serialNumbers = await this.serialNumbers(folder);
    const unread = serialNumbers.filter((each) => !known.has(each));
    for (let at = 0; at < unread.length; at += READS_AT_ONCE) {
      await Promise.all(
        unread.slice(at, at + READS_AT_ONCE).map(async (each) => known.set(each, await read(each))),
      );
      // Storage in memory would never let the event loop turn.
      await nextTurn();
    }
    return new Map(serialNumbers.map((each) => [each, known.get(each) as T]));
  }

  private placeOf(name: string): string {
    return this.storage.pathOf(name) ?? name;
  }

  private async readJson<T>(
    name: string,
    interpret: (fields: Record<string, unknown>) => T,
  ): Promise<T | undefined> {
    const bytes = await this.storage.read(name);
    try {
      return bytes && interpret({ ...(JSON.parse(decodeText(bytes)) as object) });
    } catch {
      throw damaged(this.placeOf(name));
    }
  }
}
