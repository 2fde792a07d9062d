// The ca commands that write a certificate to a file.
import type { KeyObject, X509Certificate } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, parse, relative } from 'node:path';
import {
  createPkcs12,
  describeCertificate,
  readKeyMaterial,
  type CertificateAuthority,
  type Identity,
  type IssueOptions,
} from '../pki';
import { isRecordName, privateKeyPem } from '../pki/ca/records';
import { MAX_COMMON_NAME } from '../pki/names';
import { directoryOf, findIssued, NEW_KEY, newKeyOf, openAuthority, SIGNING } from './ca-folder';
import { Arguments, CliError, EXIT, FORCE, usageError, type Command, type Option } from './command';
import { checkOutput, readInput, writeOutput } from './files';
import { formatByName } from './formats';
import { readKeyFile } from './key-sources';
import { fields, printWarning, report } from './output';
import { hasSecretFile, newPassword, secretOption } from './secrets';

const plainName = (name: string): string =>
  name.replace(/[^\p{L}\p{N}.@-]|^[.-]/gu, '_').slice(0, 60);

/** Fails before anything is issued if `file` cannot be written. */
async function openFor(args: Arguments, file: string): Promise<CertificateAuthority> {
  checkOutput(args, file);
  const authority = await openAuthority(args);
  const path = join(realpathSync(dirname(file)), basename(file));
  if (isRecordName(relative(realpathSync(directoryOf(args)), path)))
    throw new CliError(EXIT.file, `${file} belongs to the CA. Choose another with --out`);
  return authority;
}

function reportIssued(args: Arguments, file: string, certificate: X509Certificate): void {
  const { serialNumber, notAfter } = describeCertificate(certificate);
  const names = certificate.subjectAltName;
  report(
    args,
    { file, serialNumber, notAfter },
    fields({ File: file, Names: names, Serial: serialNumber, Expires: notAfter.toISOString() }),
  );
}

function warnIfNotPem(file: string): void {
  if ((formatByName(file) ?? 'pem') !== 'pem')
    printWarning(`${file} is PEM, whatever its name. For another format, use tlscraft convert`);
}

/** DER has no room for the chain. */
function writeCertificate(args: Arguments, file: string, { cert, certificate }: Identity): void {
  const isDer = formatByName(file) === 'der';
  writeOutput(args, file, isDer ? certificate.raw : cert, false);
  if (!isDer) warnIfNotPem(file);
  reportIssued(args, file, certificate);
}

/** A URI such as spiffe:// is a name in its own right. */
function warnOfUrl(name: string): void {
  if (!/^(http|ws)s?:\/\//i.test(name) || !URL.canParse(name)) return;
  printWarning(
    `${name} is a URL, and no client will match it with a host. For that host, give ${new URL(name).hostname}`,
  );
}

function namesOf(args: Arguments, names: string[]): IssueOptions {
  const [commonName = '', ...others] = names;
  if (args.flag('client')) return { usage: 'client', subject: { commonName }, altNames: others };
  names.forEach(warnOfUrl);
  return { subject: commonName.length <= MAX_COMMON_NAME ? { commonName } : {}, altNames: names };
}

export const issue: Command = {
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
    const [name = ''] = args.operands;
    const isPkcs12 = args.flag('p12') || formatByName(args.text('out') ?? '') === 'pkcs12';
    const file = args.text('out') ?? `${plainName(name)}.${isPkcs12 ? 'p12' : 'pem'}`;
    const settings = { ...newKeyOf(args), storeKey: false };
    const authority = await openFor(args, file);
    const password =
      isPkcs12 || hasSecretFile(args, 'out-password')
        ? await newPassword(args, 'out-password', file, isPkcs12)
        : '';
    const { privateKey, cert, certificate } = await authority.issue({
      ...settings,
      ...namesOf(args, args.operands),
    });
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
    if (!isPkcs12) warnIfNotPem(file);
    reportIssued(args, file, certificate);
  },
};

const CERTIFICATE_OUTPUT = { days: NEW_KEY.days as Option, ...FORCE, ...SIGNING };

export const sign: Command = {
  name: 'ca sign',
  operands: ['REQUEST'],
  summary: 'Issue a certificate for a request or a public key, whose key stays with its owner',
  options: {
    client: { help: 'For a client, and not a server' },
    name: {
      value: 'NAME',
      repeats: true,
      help: 'In place of the subject and the names that it asks for',
    },
    out: {
      value: 'FILE',
      help: "The default is the request's name, with .crt. A .der or .cer gets DER",
    },
    ...CERTIFICATE_OUTPUT,
  },
  examples: ['ca sign server.csr', 'ca sign device.csr --client --name device-7'],
  async run(args) {
    const path = args.operands[0] as string;
    const file =
      args.text('out') ?? `${plainName(path === '-' ? 'request' : parse(path).name)}.crt`;
    const { requests, publicKeys } = await readKeyFile(args, path);
    const [[request], names] = [requests, args.list('name')];
    if (requests.length + publicKeys.length !== 1)
      throw new CliError(EXIT.file, `${path} must hold one certificate request, or one public key`);
    if (!request && names.length === 0) throw usageError('A public key needs --name');
    const authority = await openFor(args, file);
    const identity = await authority.issue({
      request,
      publicKey: publicKeys[0],
      days: newKeyOf(args).days,
      usage: args.flag('client') ? 'client' : 'server',
      ...(names.length > 0 && namesOf(args, names)),
    });
    if (!args.flag('client') && !identity.certificate.subjectAltName)
      printWarning(
        'The request names no host, so no client will accept this certificate. Give --name',
      );
    writeCertificate(args, file, identity);
  },
};

function mayHoldKey(bytes: Buffer): boolean {
  try {
    return readKeyMaterial(bytes).privateKeys.length > 0;
  } catch {
    return /PRIVATE KEY-----|^0/.test(bytes.toString('latin1'));
  }
}

export const renew: Command = {
  name: 'ca renew',
  operands: ['SERIAL|NAME|FILE'],
  summary: 'Issue a certificate again, for the same key and names',
  options: {
    out: { value: 'FILE', help: 'The default is NAME.crt. It gets no key' },
    ...CERTIFICATE_OUTPUT,
  },
  examples: ['ca renew localhost --days 90'],
  async run(args) {
    const { serialNumber, names } = await findIssued(args, args.operands[0] as string);
    const file = args.text('out') ?? `${plainName(names[0] ?? serialNumber)}.crt`;
    // The CA has no copy of that key.
    if (existsSync(file) && mayHoldKey(await readInput(file)))
      throw new CliError(
        EXIT.file,
        `${file} may hold the only copy of a key. Choose another with --out`,
      );
    const authority = await openFor(args, file);
    const { days } = newKeyOf(args);
    writeCertificate(args, file, await authority.renew(serialNumber, { days }));
  },
};
