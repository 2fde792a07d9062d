import type { KeyObject, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { PrivateKey } from '../keys/types';
import { CertificateAuthority, type CreateAuthorityOptions } from '../pki';
import { keysOf, REVOCATION_REASONS } from '../pki/oids';
import { belongsTo, inChainOrder } from '../pki/read/chain-order';
import {
  DIRECTORY,
  directoryOf,
  findIssued,
  listEntries,
  NEW_KEY,
  newKeyOf,
  openAuthority,
  recordsOf,
  SIGNING,
} from './ca-folder';
import { issue, renew, sign } from './ca-issue';
import { CliError, EXIT, usageError, type Arguments, type Command } from './command';
import { loadHeldKey, readKeyFile } from './key-sources';
import { fields, report, type Line } from './output';
import { hasSecretFile, hasSecretVariable, newPassword } from './secrets';

function newRoot(args: Arguments): CreateAuthorityOptions {
  const [permitted, excluded] = [args.list('permit'), args.list('exclude')];
  return {
    subject: { commonName: args.text('name') ?? 'tlscraft CA' },
    ...newKeyOf(args),
    pathLength: args.integer('path-length', 0, 255),
    nameConstraints: permitted.length + excluded.length > 0 ? { permitted, excluded } : undefined,
  };
}

async function adopted(
  args: Arguments,
  heldKey: PrivateKey | undefined,
): Promise<CreateAuthorityOptions> {
  const stray = ['name', 'days', 'key-type', 'permit', 'exclude', 'path-length'].find(
    (name) => args.text(name) !== undefined,
  );
  if (stray) throw usageError(`--${stray} is for a new root, and does not go with --adopt`);
  const [certificates, keys]: [X509Certificate[], KeyObject[]] = [[], []];
  for (const path of args.list('adopt')) {
    const material = await readKeyFile(args, path);
    certificates.push(...material.certificates);
    keys.push(...material.privateKeys);
  }
  const certificate = inChainOrder(certificates, keys);
  const [own] = certificate;
  const signingKey = heldKey ?? keys.find((key) => own && belongsTo(own, key));
  if (!own || !signingKey)
    throw new CliError(
      EXIT.file,
      own && keys.length > 0
        ? "The key in --adopt is not the certificate's"
        : "--adopt needs the CA's certificate, and its key in a file or through --key-id",
    );
  return { certificate, signingKey, storeKey: !heldKey };
}

const init: Command = {
  name: 'ca init',
  operands: [],
  summary: 'Create a certificate authority in a folder',
  options: {
    name: { value: 'NAME', help: 'Its common name' },
    ...NEW_KEY,
    permit: {
      value: 'NAME',
      repeats: true,
      help: 'It may issue only for these domains, or ranges such as 10.0.0.0/8',
    },
    exclude: { value: 'NAME', repeats: true, help: 'It may not issue for these' },
    'path-length': { value: 'N', help: 'How many CAs may be below it' },
    adopt: {
      value: 'FILE',
      repeats: true,
      help: "An existing CA's certificate, chain and key, in place of a new root",
    },
    encrypt: { help: 'Encrypt its key with a password' },
    ...SIGNING,
  },
  examples: [
    'ca init',
    'ca init --dir /etc/my-ca --name "My CA" --encrypt',
    'ca init --permit example.test --path-length 0',
    'ca init --adopt rootCA.pem --adopt rootCA-key.pem',
  ],
  async run(args) {
    const directory = directoryOf(args);
    const heldKey = (await loadHeldKey(args))?.key;
    const options =
      args.list('adopt').length > 0
        ? await adopted(args, heldKey)
        : { ...newRoot(args), signingKey: heldKey };
    const encrypts =
      args.flag('encrypt') || hasSecretFile(args, 'password') || hasSecretVariable('password');
    const password = encrypts
      ? await newPassword(args, 'password', "the CA's key", false)
      : undefined;
    const { certificate } = await CertificateAuthority.create({ ...options, directory, password });
    const crl = join(directory, 'crl.pem');
    const result = {
      certificate: join(directory, 'ca.pem'),
      crl: existsSync(crl) ? crl : undefined,
      sha256: certificate.fingerprint256,
    };
    report(
      args,
      result,
      fields({
        Certificate: result.certificate,
        CRL: result.crl ?? 'none: this CA cannot revoke',
        'SHA-256': result.sha256,
      }),
    );
  },
};

const revoke: Command = {
  name: 'ca revoke',
  operands: ['SERIAL|NAME|FILE'],
  summary: 'Revoke a certificate, and publish the CRL',
  options: { reason: { value: 'REASON', help: 'Such as keyCompromise or superseded' }, ...SIGNING },
  examples: ['ca revoke alice --reason keyCompromise'],
  async run(args) {
    const reason = args.choice('reason', keysOf(REVOCATION_REASONS));
    const authority = await openAuthority(args);
    const { serialNumber } = await findIssued(args, args.operands[0] as string);
    await authority.revoke(serialNumber, { reason });
    const sameKey =
      reason === 'keyCompromise' ? await recordsOf(args).sharingKeyWith(serialNumber) : [];
    const crl = join(directoryOf(args), 'crl.pem');
    report(
      args,
      { serialNumber, sameKey, crl },
      fields({ Revoked: serialNumber, 'With the same key': sameKey.join(', '), CRL: crl }),
    );
  },
};

const list: Command = {
  name: 'ca list',
  operands: [],
  summary: 'List what the CA has issued',
  options: DIRECTORY,
  examples: ['ca list --json'],
  async run(args) {
    const summaries = (await listEntries(args)).map(
      ({ issued: { serialNumber, names, usage, notAfter }, status, revocation }) => ({
        serialNumber,
        names,
        usage,
        notAfter: new Date(notAfter),
        status,
        revocation,
      }),
    );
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

export const caCommands = [init, issue, sign, renew, revoke, list, crl];
