import type { KeyObject, X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { checkOptions, warnIfSet } from '../../base/options';
import { checkBoolean, checkChoice, checkString } from '../../base/validate';
import { startPairing } from '../../connection/pairing';
import { isSameKey } from '../../keys/kinds';
import type { PrivateKey } from '../../keys/types';
import { OID, type RevocationReason } from '../oids';
import { decodeCertificate } from '../read/describe';
import { describeExtensions } from '../read/describe-extensions';
import { toCertificate, toCertificateList, toSerialNumber } from '../read/inputs';
import type { RevocationList } from '../read/objects';
import { createCertificate, DAY, encodeCertificate } from '../write/certificate';
import { checkReason, createRevocationList } from '../write/crl';
import { issuerFor, Signer, toSigningKey } from '../write/signing';
import { generateKey } from './keys';
import { Minter, type SniCallback, type SniOptions } from './minting';
import { privateKeyPem, Records } from './records';
import { FolderStorage, MemoryStorage } from './storage';
import type {
  CreateAuthorityOptions,
  Identity,
  IssuedRecord,
  IssueOptions,
  OpenAuthorityOptions,
} from './types';

const USAGES = {
  server: ['serverAuth'],
  client: ['clientAuth'],
  both: ['serverAuth', 'clientAuth'],
};
const NEW_ROOT_OPTIONS = ['subject', 'days', 'notAfter', 'pathLength', 'nameConstraints'] as const;
const KEY_IDENTIFIERS: string[] = [OID.subjectKeyIdentifier, OID.authorityKeyIdentifier];

function folderAt(directory: unknown): FolderStorage {
  if (checkString(directory, 'directory') === '')
    throw codedError('INVALID_ARG_VALUE', 'directory is empty');
  return new FolderStorage(directory as string);
}

/** A certificate authority, in memory or in a folder that several processes may share. */
export class CertificateAuthority {
  /** The CA's own certificate. Peers trust the last of `chain`. */
  readonly certificate: X509Certificate;
  readonly #records: Records;
  readonly #issuing: { issuer: X509Certificate; signingKey: KeyObject | PrivateKey };
  readonly #intermediates: X509Certificate[];
  #defaultMinter: SniCallback | undefined;
  #publishing: Promise<unknown> = Promise.resolve();

  private constructor(
    readonly chain: readonly X509Certificate[],
    signingKey: KeyObject | PrivateKey,
    records: Records,
  ) {
    this.certificate = toCertificate(chain, 'certificate');
    issuerFor(this.certificate, new Signer({ signingKey }), 'keyCertSign');
    this.#issuing = { issuer: this.certificate, signingKey };
    this.#records = records;
    this.#intermediates = chain.filter((each) => !each.checkIssued(each));
  }

  /** Makes a new CA. It refuses a folder that already has one. */
  static async create(options: CreateAuthorityOptions = {}): Promise<CertificateAuthority> {
    checkOptions(options, 'CertificateAuthority.create', [
      'directory',
      'keyType',
      'password',
      'signingKey',
      'certificate',
      ...NEW_ROOT_OPTIONS,
    ]);
    const {
      directory,
      password,
      subject = { commonName: 'tlscraft CA' },
      days,
      notAfter,
      pathLength,
      nameConstraints,
    } = options;
    if (password !== undefined) checkString(password, 'password');
    if (options.certificate !== undefined)
      warnIfSet(options, NEW_ROOT_OPTIONS, 'when a CA adopts a certificate');
    if (options.signingKey !== undefined)
      warnIfSet(options, ['keyType', 'password'], "beside a CA's signingKey");
    const records = new Records(
      directory === undefined ? new MemoryStorage() : folderAt(directory),
    );
    const ownKey =
      options.signingKey === undefined ? await generateKey(options.keyType) : undefined;
    const signingKey = ownKey ?? toSigningKey(options.signingKey, 'signingKey');
    const chain =
      options.certificate === undefined
        ? [
            await createCertificate({
              subject,
              signingKey,
              ca: true,
              days,
              notAfter,
              pathLength,
              nameConstraints,
            }),
          ]
        : toCertificateList(options.certificate, 'certificate');
    const authority = new CertificateAuthority(chain, signingKey, records);
    await records.create(
      chain,
      ownKey && privateKeyPem(ownKey, password),
      await createRevocationList(authority.#issuing),
    );
    return authority;
  }

  static async open(
    directory: string,
    options: OpenAuthorityOptions = {},
  ): Promise<CertificateAuthority> {
    checkOptions(options, 'CertificateAuthority.open', ['password', 'signingKey']);
    const records = new Records(folderAt(directory));
    const chain = await records.openChain();
    const signingKey =
      options.signingKey === undefined
        ? await records.openKey(options.password)
        : toSigningKey(options.signingKey, 'signingKey');
    const authority = new CertificateAuthority(chain, signingKey, records);
    // A process may have died between recording a revocation and publishing it.
    if (!(await authority.#isComplete(await records.publishedList())))
      await authority.revocationList();
    return authority;
  }

  /** Issues and records a certificate. It makes the key too, unless given `publicKey` or `request`. */
  async issue(options: IssueOptions): Promise<Identity> {
    checkOptions(options, 'issue', [
      'usage',
      'subject',
      'altNames',
      'publicKey',
      'request',
      'keyType',
      'storeKey',
      'days',
      'notBefore',
      'notAfter',
      'crlUrls',
      'extensions',
    ]);
    const { subject, altNames, request, days, notBefore, notAfter, crlUrls, extensions } = options;
    const extendedKeyUsage =
      USAGES[checkChoice(options.usage ?? 'server', 'usage', ['server', 'client', 'both'])];
    const storeKey = checkBoolean(options.storeKey ?? true, 'storeKey');
    const key =
      options.publicKey === undefined && request === undefined
        ? await generateKey(options.keyType)
        : undefined;
    if (!key) warnIfSet(options, ['keyType'], 'beside publicKey or request');
    const fields = {
      subject,
      altNames,
      request,
      days,
      notBefore,
      notAfter,
      crlUrls,
      extensions,
      extendedKeyUsage,
    };
    return this.#record(
      await createCertificate({ ...this.#issuing, ...fields, publicKey: key ?? options.publicKey }),
      key,
      storeKey,
    );
  }

  /** Issues the same names, key and extensions again. The old certificate stays valid. */
  async renew(
    certificate: X509Certificate | string,
    options: Pick<IssueOptions, 'days' | 'notAfter'> = {},
  ): Promise<Identity> {
    checkOptions(options, 'renew', ['days', 'notAfter']);
    const old = await this.#issued(certificate);
    if (this.isRevoked(old)) throw codedError('REVOKED', 'A revoked certificate cannot be renewed');
    const { subjectDer, extensions, notBefore, notAfter } = decodeCertificate(old);
    const { days = Math.max(Math.round((notAfter.getTime() - notBefore.getTime()) / DAY), 1) } =
      options;
    const der = await encodeCertificate(
      {
        ...this.#issuing,
        days,
        notAfter: options.notAfter,
        extensions: describeExtensions(extensions).extensions.filter(
          ({ oid }) => !KEY_IDENTIFIERS.includes(oid),
        ),
      },
      { name: subjectDer, publicKey: old.publicKey, altNames: undefined },
    );
    return this.#record(
      certificateFromDer(der),
      await this.#records.issuedKey(old.serialNumber),
      true,
    );
  }

  /** Revokes a certificate, or a serial number in hex, and returns the list that now has it. */
  async revoke(
    certificate: X509Certificate | string,
    options: { reason?: RevocationReason } = {},
  ): Promise<RevocationList> {
    checkOptions(options, 'revoke', ['reason']);
    const reason = checkReason(options.reason, 'reason');
    const { serialNumber, publicKey } = await this.#issued(certificate);
    const revocation = { date: new Date(), reason };
    await this.#records.addRevocation(serialNumber, revocation);
    // Renewals share the key, and are of as much use to whoever has it.
    for (const other of reason === 'keyCompromise' ? await this.list() : []) {
      if (isSameKey(other.certificate.publicKey, publicKey))
        await this.#records.addRevocation(other.serialNumber, revocation);
    }
    return this.revocationList();
  }

  /** Asks the records as they are now, so it sees what another process has revoked. */
  isRevoked(certificate: X509Certificate | string): boolean {
    return this.#records.isRevoked(serialNumberOf(certificate));
  }

  /** Signs and publishes a fresh CRL. Call it again before its `nextUpdate`, in 30 days. */
  revocationList(): Promise<RevocationList> {
    const published = this.#publishing.then(() => this.#publish());
    this.#publishing = published.catch(() => {});
    return published;
  }

  /** Everything that `issue` and `renew` have made, oldest first. */
  list(): Promise<IssuedRecord[]> {
    return this.#records.list();
  }

  /**
   * An `SNICallback` that mints a certificate for each host on demand. Those are not recorded.
   * Pass it as it is, or call it with options to get another.
   */
  get sniCallback(): SniCallback & ((options?: SniOptions) => SniCallback) {
    // Before the server's first socket exists, or that one would trust no client.
    startPairing();
    return this.#sniCallback;
  }

  readonly #sniCallback = ((
    first: string | SniOptions = {},
    callback?: Parameters<SniCallback>[1],
  ) => {
    if (!callback) return this.#minter(first as SniOptions);
    return (this.#defaultMinter ??= this.#minter({}))(first as string, callback);
  }) as SniCallback & ((options?: SniOptions) => SniCallback);

  #minter(options: SniOptions): SniCallback {
    checkOptions(options, 'sniCallback', ['cacheSize', 'allow', 'keyType']);
    const intermediates = this.#intermediates.map(({ raw }) => raw);
    return new Minter(this.#issuing, intermediates, { ...options }).callback;
  }

  async #record(
    certificate: X509Certificate,
    privateKey: KeyObject | undefined,
    storeKey: boolean,
  ): Promise<Identity> {
    const key = privateKey && privateKeyPem(privateKey);
    const cert = [certificate, ...this.#intermediates].join('');
    const identity = {
      cert,
      certificate,
      serialNumber: certificate.serialNumber,
      ...(privateKey && { key, privateKey }),
    };
    const paths = await this.#records.addIssued(identity, storeKey ? key : undefined);
    return { ...identity, ...(paths && { paths }) };
  }

  async #issued(certificate: X509Certificate | string): Promise<X509Certificate> {
    const given = isSerialNumber(certificate)
      ? undefined
      : toCertificate(certificate, 'certificate');
    const issued = await this.#records.issued(serialNumberOf(given ?? certificate));
    if (given && !given.raw.equals(issued.raw)) {
      throw codedError('NOT_ISSUED', 'This CA did not issue that certificate');
    }
    return issued;
  }

  async #isComplete(crl: RevocationList | undefined): Promise<boolean> {
    const listed = new Set(crl?.revoked.map(({ serialNumber }) => serialNumber));
    return (
      crl !== undefined &&
      (await this.#records.serialNumbers('revoked')).every((serialNumber) =>
        listed.has(serialNumber),
      )
    );
  }

  /** Another process may publish a longer list just before ours lands, so we check afterwards. */
  async #publish(): Promise<RevocationList> {
    for (;;) {
      const revoked = [];
      for (const serialNumber of await this.#records.serialNumbers('revoked')) {
        revoked.push({ serialNumber, ...(await this.#records.revocation(serialNumber)) });
      }
      const next = ((await this.#records.publishedList())?.number ?? 0n) + 1n;
      const crl = await createRevocationList({
        ...this.#issuing,
        revoked,
        number: next > Date.now() ? next : Date.now(),
      });
      await this.#records.publish(crl);
      // Records are never removed, so the same count means the same set.
      if ((await this.#records.serialNumbers('revoked')).length <= revoked.length) return crl;
    }
  }
}

const isSerialNumber = (value: unknown): boolean =>
  typeof value === 'string' && !value.includes('-----');

/** As Node prints it: upper-case hex, in whole bytes. */
function serialNumberOf(certificate: unknown): string {
  const serial = isSerialNumber(certificate)
    ? certificate
    : toCertificate(certificate, 'certificate').serialNumber;
  const hex = toSerialNumber(serial, 'The serial number').toString(16).toUpperCase();
  return hex.length % 2 === 1 ? `0${hex}` : hex;
}
