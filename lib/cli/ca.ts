import type { KeyObject } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { KEY_TYPES } from '../keys/key-types';
import { CertificateAuthority, createPkcs12, describeCertificate, type IssuedRecord } from '../pki';
import { isRecordName, privateKeyPem, Records } from '../pki/ca/records';
import { FolderStorage } from '../pki/ca/storage';
import { MAX_COMMON_NAME } from '../pki/names';
import { keysOf, REVOCATION_REASONS } from '../pki/oids';
import { CliError, EXIT, FORCE, type Arguments, type Command, type Option } from './command';
import { checkOutput, writeOutput } from './files';
import { HELD_KEY_OPTIONS, loadHeldKey, readKeyFile } from './key-sources';
import { fields, report, type Line } from './output';
import { hasSecretFile, hasSecretVariable, newPassword, secretOption, withSecret } from './secrets';

const DIRECTORY: Record<string, Option> = {
  dir: { value: 'DIR', help: "The CA's folder. The default is ./ca" },
};
const SIGNING = {
  ...DIRECTORY,
  ...secretOption('password', "the password of the CA's key"),
  ...HELD_KEY_OPTIONS,
};
const NEW_KEY: Record<string, Option> = {
  days: { value: 'N', help: 'How long it is valid' },
  'key-type': { value: 'TYPE', help: KEY_TYPES.join(', ') },
};

const directoryOf = (args: Arguments): string => args.text('dir') ?? 'ca';
const newKeyOf = (args: Arguments) => ({
  days: args.integer('days', 1, 1_000_000),
  keyType: args.choice('key-type', KEY_TYPES),
});

async function openAuthority(args: Arguments): Promise<CertificateAuthority> {
  const signingKey = (await loadHeldKey(args))?.key;
  return withSecret(args, 'password', "the CA's key", (password) =>
    CertificateAuthority.open(directoryOf(args), { password, signingKey }),
  );
}

function checkNotRecord(args: Arguments, file: string): void {
  const path = join(realpathSync(dirname(file)), basename(file));
  if (isRecordName(relative(realpathSync(directoryOf(args)), path)))
    throw new CliError(EXIT.file, `${file} belongs to the CA. Choose another with --out`);
}

function summarize({ serialNumber, certificate, status, revocation }: IssuedRecord) {
  const { subject, altNames, notAfter, extendedKeyUsage = [] } = describeCertificate(certificate);
  const hosts = altNames.flatMap(({ value }) => (typeof value === 'string' ? value : []));
  const names = [...new Set([subject.commonName ?? [], hosts].flat())];
  return { serialNumber, names, usage: extendedKeyUsage, notAfter, status, revocation };
}

const init: Command = {
  name: 'ca init',
  operands: [],
  summary: 'Create a certificate authority in a folder',
  options: {
    name: { value: 'NAME', help: 'Its common name' },
    ...NEW_KEY,
    encrypt: { help: 'Encrypt its key with a password' },
    ...SIGNING,
  },
  examples: ['ca init', 'ca init --dir /etc/my-ca --name "My CA" --encrypt'],
  async run(args) {
    const directory = directoryOf(args);
    const options = {
      directory,
      subject: { commonName: args.text('name') ?? 'tlscraft CA' },
      ...newKeyOf(args),
    };
    const signingKey = (await loadHeldKey(args))?.key;
    const encrypts =
      args.flag('encrypt') || hasSecretFile(args, 'password') || hasSecretVariable('password');
    const password = encrypts
      ? await newPassword(args, 'password', "the CA's key", false)
      : undefined;
    const { certificate } = await CertificateAuthority.create({ ...options, signingKey, password });
    const result = {
      certificate: join(directory, 'ca.pem'),
      crl: join(directory, 'crl.pem'),
      sha256: certificate.fingerprint256,
    };
    report(
      args,
      result,
      fields({ Certificate: result.certificate, CRL: result.crl, 'SHA-256': result.sha256 }),
    );
  },
};

const issue: Command = {
  name: 'ca issue',
  operands: ['NAME...'],
  summary: "Issue a server's or a client's identity, as one file",
  options: {
    client: { help: 'For a client. The first NAME is then any text' },
    p12: { help: 'Write PKCS#12 in place of PEM. So does an --out that ends in .p12 or .pfx' },
    out: { value: 'FILE', help: 'The default is NAME.pem or NAME.p12' },
    legacy: { help: 'PKCS#12 for old systems: 3DES and SHA-1' },
    ...NEW_KEY,
    ...secretOption('out-password', "the output's password"),
    ...FORCE,
    ...SIGNING,
  },
  examples: ['ca issue localhost 127.0.0.1', 'ca issue --client alice --p12'],
  async run(args) {
    const [name = '', ...others] = args.operands;
    const isPkcs12 = args.flag('p12') || /\.(p12|pfx)$/i.test(args.text('out') ?? '');
    const plainName = name.replace(/[^\p{L}\p{N}.@-]|^[.-]/gu, '_').slice(0, 60);
    const file = args.text('out') ?? `${plainName}.${isPkcs12 ? 'p12' : 'pem'}`;
    const settings = { ...newKeyOf(args), storeKey: false };
    checkOutput(args, file);
    const authority = await openAuthority(args);
    checkNotRecord(args, file);
    const password =
      isPkcs12 || hasSecretFile(args, 'out-password')
        ? await newPassword(args, 'out-password', file, isPkcs12)
        : '';
    const { privateKey, cert, certificate, serialNumber } = await authority.issue(
      args.flag('client')
        ? { ...settings, usage: 'client', subject: { commonName: name }, altNames: others }
        : {
            ...settings,
            subject: name.length <= MAX_COMMON_NAME ? { commonName: name } : {},
            altNames: args.operands,
          },
    );
    // No publicKey or request was given, so the CA made the key.
    const key = privateKey as KeyObject;
    const bundle = {
      privateKey: key,
      certificates: [certificate, ...authority.chain],
      password,
      friendlyName: name,
      legacy: args.flag('legacy'),
    };
    writeOutput(
      args,
      file,
      isPkcs12 ? createPkcs12(bundle) : privateKeyPem(key, password) + cert,
      true,
    );
    const { notAfter } = describeCertificate(certificate);
    report(
      args,
      { file, serialNumber, notAfter },
      fields({ File: file, Serial: serialNumber, Expires: notAfter.toISOString() }),
    );
  },
};

/** By serial number, by name, or by file, in that order. */
async function findSerialNumber(
  args: Arguments,
  records: IssuedRecord[],
  wanted: string,
): Promise<string> {
  const serial = wanted.replaceAll(':', '').toUpperCase();
  if (records.some(({ serialNumber }) => serialNumber === serial)) return serial;
  const named = records.map(summarize).filter(({ names }) => names.includes(wanted));
  const valid = named.filter(({ status }) => status === 'valid');
  if (valid.length > 1) {
    throw new CliError(
      EXIT.failed,
      `${wanted} has ${valid.length} valid certificates. Choose one: ${valid.map((each) => each.serialNumber).join(', ')}`,
    );
  }
  const [leaf] =
    named.length === 0 && existsSync(wanted) ? (await readKeyFile(args, wanted)).certificates : [];
  const found =
    valid[0] ??
    named.at(-1) ??
    records.find(({ certificate }) => leaf?.raw.equals(certificate.raw));
  if (!found)
    throw new CliError(
      EXIT.failed,
      `This CA has issued nothing that matches ${wanted}. See: tlscraft ca list`,
    );
  return found.serialNumber;
}

const revoke: Command = {
  name: 'ca revoke',
  operands: ['SERIAL|NAME|FILE'],
  summary: 'Revoke a certificate, and publish the CRL',
  options: { reason: { value: 'REASON', help: 'Such as keyCompromise or superseded' }, ...SIGNING },
  examples: ['ca revoke alice --reason keyCompromise'],
  async run(args) {
    const reason = args.choice('reason', keysOf(REVOCATION_REASONS));
    const authority = await openAuthority(args);
    const serialNumber = await findSerialNumber(
      args,
      await authority.list(),
      args.operands[0] as string,
    );
    await authority.revoke(serialNumber, { reason });
    const crl = join(directoryOf(args), 'crl.pem');
    report(args, { serialNumber, crl }, fields({ Revoked: serialNumber, CRL: crl }));
  },
};

const list: Command = {
  name: 'ca list',
  operands: [],
  summary: 'List what the CA has issued',
  options: DIRECTORY,
  examples: ['ca list --json'],
  async run(args) {
    // From the records alone, so that listing needs no password and no token.
    const records = new Records(new FolderStorage(directoryOf(args)));
    await records.openChain();
    const summaries = (await records.list()).map(summarize);
    const lines = summaries.map(({ serialNumber, status, notAfter, usage, names }): Line => [
      `${serialNumber}  `,
      [status === 'valid' ? 'green' : 'red', status.padEnd(9)],
      `${notAfter.toISOString().slice(0, 10)}  ${usage.join()}  ${names.join(', ')}`,
    ]);
    report(args, summaries, lines);
  },
};

const crl: Command = {
  name: 'ca crl',
  operands: [],
  summary: 'Publish a fresh CRL. Each one lasts 30 days',
  options: SIGNING,
  examples: ['ca crl'],
  async run(args) {
    const { nextUpdate } = await (await openAuthority(args)).revocationList();
    const path = join(directoryOf(args), 'crl.pem');
    report(
      args,
      { crl: path, nextUpdate },
      fields({ CRL: path, 'Next update': nextUpdate?.toISOString() }),
    );
  },
};

export const caCommands = [init, issue, revoke, list, crl];
