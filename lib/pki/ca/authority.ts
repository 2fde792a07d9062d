import { KeyObject, type X509Certificate } from 'node:crypto';
import type { Server } from 'node:tls';
import { types } from 'node:util';
import { certificateFromDer } from '../../base/certificates';
import { certificateParts, serialText } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { checkOptions, warnIfSet } from '../../base/options';
import { checkBoolean, checkChoice, checkString } from '../../base/validate';
import { warn, warnOnce } from '../../base/warnings';
import { startPairing } from '../../connection/pairing';
import type { Registration } from '../../connection/target';
import type { PrivateKey } from '../../keys/types';
import { certificateId, isIssuedBy, serialNumberOf } from '../ocsp/request';
import { answerRequest, signResponse, type Standing } from '../ocsp/respond';
import { OID, type RevocationReason } from '../oids';
import { PASSWORD_OPTIONS, passwordIn } from '../password';
import { decodeCertificate } from '../read/describe';
import { describeExtensions } from '../read/describe-extensions';
import { toAnySerialNumber, toCertificate, toCertificateList } from '../read/inputs';
import type { RevocationList } from '../read/objects';
import {
  CERTIFICATE_OPTIONS,
  createCertificate,
  DAY,
  encodeCertificate,
} from '../write/certificate';
import { checkReason, createRevocationList } from '../write/crl';
import { issuerFor, Signer, toSigningKey } from '../write/signing';
import { Constraints } from './constraints';
import { generateKey } from './keys';
import { Minter, type SniCallback, type SniOptions } from './minting';
import { privateKeyPem, Records } from './records';
import { stapleFrom } from './stapling';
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
const ISSUE_OPTIONS = CERTIFICATE_OPTIONS.filter(
  (name) => name !== 'issuer' && name !== 'signingKey',
);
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
  readonly #constraints: Constraints;
  /** A root that mkcert made, for one, may sign certificates only. */
  readonly #signsCrls: boolean;
  #defaultMinter: SniCallback | undefined;
  #publishing: Promise<unknown> = Promise.resolve();

  private constructor(
    readonly chain: readonly X509Certificate[],
    signingKey: KeyObject | PrivateKey,
    records: Records,
  ) {
    this.certificate = toCertificate(chain, 'certificate');
    const { keyUsage } = issuerFor(this.certificate, new Signer({ signingKey }), 'keyCertSign');
    this.#signsCrls = keyUsage?.includes('cRLSign') ?? true;
    this.#constraints = new Constraints(chain);
    this.#issuing = { issuer: this.certificate, signingKey };
    this.#records = records;
    this.#intermediates = chain.filter((each) => !each.checkIssued(each));
  }

  /** Makes a new CA. It refuses a folder that already has one. */
  static async create(options: CreateAuthorityOptions = {}): Promise<CertificateAuthority> {
    checkOptions(options, 'CertificateAuthority.create', [
      'directory',
      'keyType',
      ...PASSWORD_OPTIONS,
      'signingKey',
      'storeKey',
      'certificate',
      ...NEW_ROOT_OPTIONS,
    ]);
    const {
      directory,
      subject = { commonName: 'tlscraft CA' },
      days,
      notAfter,
      pathLength,
      nameConstraints,
    } = options;
    const password = passwordIn(options);
    const isGiven = options.signingKey !== undefined;
    const storeKey = !isGiven || checkBoolean(options.storeKey ?? false, 'storeKey');
    if (options.certificate !== undefined)
      warnIfSet(options, NEW_ROOT_OPTIONS, 'when a CA adopts a certificate');
    if (isGiven)
      warnIfSet(
        options,
        ['keyType', ...(storeKey ? [] : PASSWORD_OPTIONS)],
        "beside a CA's signingKey",
      );
    else warnIfSet(options, ['storeKey'], 'without signingKey');
    if (password === '')
      warnIfSet(options, PASSWORD_OPTIONS, "when it is empty: the CA's key is not encrypted");
    const records = new Records(
      directory === undefined ? new MemoryStorage() : folderAt(directory),
    );
    const signingKey = isGiven
      ? toSigningKey(options.signingKey, 'signingKey')
      : await generateKey(options.keyType);
    if (storeKey && !(signingKey instanceof KeyObject))
      throw codedError('INVALID_ARG_VALUE', 'storeKey needs a key that can be exported');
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
      storeKey ? privateKeyPem(signingKey as KeyObject, password) : undefined,
      authority.#signsCrls ? await createRevocationList(authority.#issuing) : undefined,
    );
    return authority;
  }

  static async open(
    directory: string,
    options: OpenAuthorityOptions = {},
  ): Promise<CertificateAuthority> {
    checkOptions(options, 'CertificateAuthority.open', [...PASSWORD_OPTIONS, 'signingKey']);
    const records = new Records(folderAt(directory));
    const chain = await records.openChain();
    await records.sweep();
    const signingKey =
      options.signingKey === undefined
        ? await records.openKey(passwordIn(options))
        : toSigningKey(options.signingKey, 'signingKey');
    const authority = new CertificateAuthority(chain, signingKey, records);
    // A process may have died between recording a revocation and publishing it.
    if (authority.#signsCrls && !(await authority.#isComplete(await records.publishedList())))
      await authority.revocationList();
    return authority;
  }

  /** Issues and records a certificate. It makes the key too, unless given `publicKey` or `request`. */
  async issue(options: IssueOptions): Promise<Identity> {
    checkOptions(options, 'issue', [...ISSUE_OPTIONS, 'usage', 'keyType', 'storeKey']);
    const usage =
      USAGES[checkChoice(options.usage ?? 'server', 'usage', ['server', 'client', 'both'])];
    const { extendedKeyUsage = options.ca && !options.usage ? [] : usage } = options;
    if (options.extendedKeyUsage) warnIfSet(options, ['usage'], 'beside extendedKeyUsage');
    const storeKey = checkBoolean(options.storeKey ?? true, 'storeKey');
    const key =
      options.publicKey === undefined && options.request === undefined
        ? await generateKey(options.keyType)
        : undefined;
    if (!key) warnIfSet(options, ['keyType'], 'beside publicKey or request');
    const der = await encodeCertificate({
      ...options,
      ...this.#issuing,
      extendedKeyUsage,
      publicKey: key ?? options.publicKey,
    });
    const identity = await this.#record(certificateFromDer(der), key, storeKey);
    if (!key && (await this.#records.hasCompromisedKey(identity.serialNumber)))
      warn(
        'COMPROMISED_KEY',
        `The certificate ${identity.serialNumber} has a key that this CA has revoked as compromised. Revoke it, and ask for a new key`,
      );
    return identity;
  }

  /** Issues the same names, key and extensions again. The old certificate stays valid. */
  async renew(
    certificate: X509Certificate | string,
    options: Pick<IssueOptions, 'days' | 'notAfter'> = {},
  ): Promise<Identity> {
    checkOptions(options, 'renew', ['days', 'notAfter']);
    const old = this.#issued(certificate);
    if (this.isRevoked(old)) throw codedError('REVOKED', 'A revoked certificate cannot be renewed');
    const { subject, extensions, notBefore, notAfter } = decodeCertificate(old);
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
      { name: subject.der, publicKey: old.publicKey, altNames: undefined },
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
    this.#checkSignsCrls();
    const serialNumber = serialTextOf(this.#issued(certificate));
    const revocation = { date: new Date(), reason };
    await this.#records.addRevocation(serialNumber, revocation);
    if (reason === 'keyCompromise') {
      // Renewals share the key, and are of as much use to whoever has it.
      for (const other of await this.#records.sharingKeyWith(serialNumber))
        await this.#records.addRevocation(other, revocation);
    }
    return this.revocationList();
  }

  /** Asks the records as they are now, so it sees what another process has revoked. */
  isRevoked(certificate: X509Certificate | string): boolean {
    return this.#records.isRevoked(serialTextOf(certificate));
  }

  /** Signs and publishes a fresh CRL. Call it again before its `nextUpdate`, in 30 days. */
  revocationList(): Promise<RevocationList> {
    const published = this.#publishing.then(() => this.#publish());
    this.#publishing = published.catch(() => {});
    return published;
  }

  /** Everything that `issue` and `renew` have made, oldest first. */
  async list(): Promise<IssuedRecord[]> {
    const records = this.#records;
    return (await records.list()).map(({ issued: { serialNumber }, ...standing }) => {
      let certificate: X509Certificate | undefined;
      return {
        serialNumber,
        get certificate() {
          return (certificate ??= records.certificate(serialNumber));
        },
        set certificate(value) {
          certificate = value;
        },
        ...standing,
      };
    });
  }

  /** Answers an OCSP request in DER, or speaks of one of its certificates unasked. An answer lasts a day. */
  async ocspResponse(requestOrCertificate: Uint8Array | X509Certificate | string): Promise<Buffer> {
    const standingOf = async (serial: bigint, isOurs = false): Promise<Standing> => {
      const serialNumber = serialText(serial);
      if (!isOurs && !this.#records.hasIssued(serialNumber)) return undefined;
      return (
        (this.#records.isRevoked(serialNumber) && (await this.#records.revocation(serialNumber))) ||
        'good'
      );
    };
    if (
      types.isUint8Array(requestOrCertificate) &&
      !holdsCertificate(Buffer.from(requestOrCertificate))
    )
      return answerRequest(this.#issuing, requestOrCertificate, (serial) => standingOf(serial));
    const certificate = isSerialNumber(requestOrCertificate)
      ? this.#issued(requestOrCertificate as string)
      : toCertificate(requestOrCertificate, 'certificate');
    // By its signature, since a minted certificate has no record.
    if (!isIssuedBy(certificate, this.certificate))
      throw codedError('NOT_ISSUED', 'This CA did not issue that certificate');
    const serial = serialNumberOf(certificate);
    return signResponse(this.#issuing, [
      [certificateId(this.certificate, serial), await standingOf(serial, true)],
    ]);
  }

  /** Makes a server staple this CA's answers. Call it before the server's first connection. */
  staple(server: Server): Registration {
    return stapleFrom(this, server);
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
    return new Minter(this.#issuing, intermediates, { ...options }, (leaf) => {
      const violation = this.#constraints.violationBy(leaf);
      if (violation)
        warnOnce('OUTSIDE_CONSTRAINTS', `Clients will refuse a minted certificate. ${violation}`);
    }).callback;
  }

  async #record(
    certificate: X509Certificate,
    privateKey: KeyObject | undefined,
    storeKey: boolean,
  ): Promise<Identity> {
    const violation = this.#constraints.violationBy(certificate.raw);
    if (violation)
      warn(
        'OUTSIDE_CONSTRAINTS',
        `Verifiers will refuse the certificate ${certificate.serialNumber}. ${violation}`,
      );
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

  #issued(certificate: X509Certificate | string): X509Certificate {
    const given = isSerialNumber(certificate)
      ? undefined
      : toCertificate(certificate, 'certificate');
    const issued = this.#records.certificate(serialTextOf(given ?? certificate));
    if (given && !given.raw.equals(issued.raw)) {
      throw codedError('NOT_ISSUED', 'This CA did not issue that certificate');
    }
    return issued;
  }

  #checkSignsCrls(): void {
    if (!this.#signsCrls)
      throw codedError(
        'UNSUPPORTED',
        "This CA's certificate lacks the key usage cRLSign, so it can issue and cannot revoke",
      );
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
    this.#checkSignsCrls();
    for (;;) {
      const revoked = [...(await this.#records.allRevoked())].map(([serialNumber, revocation]) => ({
        serialNumber,
        ...revocation,
      }));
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

function serialTextOf(certificate: unknown): string {
  return serialText(
    isSerialNumber(certificate)
      ? toAnySerialNumber(certificate, 'The serial number')
      : serialNumberOf(toCertificate(certificate, 'certificate')),
  );
}

function holdsCertificate(bytes: Buffer): boolean {
  try {
    return (
      bytes.toString('latin1', 0, 27) === '-----BEGIN CERTIFICATE-----' ||
      Boolean(certificateParts(bytes))
    );
  } catch {
    return false;
  }
}
