import type { KeyObject, X509Certificate } from 'node:crypto';
import { statSync } from 'node:fs';
import {
  describeCertificate,
  type GeneralName,
  type KeyMaterial,
  type NameDescription,
} from '../pki';
import { belongsTo } from '../pki/read/chain-order';
import type { Command } from './command';
import { inspectDirectory } from './inspect-directory';
import { PASSWORD_OPTION, readKeyFile } from './key-sources';
import { fields, report, type Line } from './output';

/** Quoted where a value could pass for two. */
const quoted = (value: string): string => (/[,="]/.test(value) ? JSON.stringify(value) : value);

export function nameText({ attributes }: NameDescription): string {
  return attributes.map(({ oid, name = oid, value }) => `${name}=${quoted(value)}`).join(', ');
}

export const subjectOf = (certificate: X509Certificate): string =>
  nameText(describeCertificate(certificate).subject) || `(${certificate.subjectAltName})`;

function generalNameText(name: GeneralName): string {
  if (name.type === 'directoryName') return `(${nameText(name.value)})`;
  if (name.type === 'otherName')
    return `${name.oid}=${quoted(name.value ?? name.der.toString('hex'))}`;
  return name.type === 'unknown' ? name.value.toString('hex') : quoted(name.value);
}

function keyText({ asymmetricKeyType, asymmetricKeyDetails: details }: KeyObject): string {
  return [asymmetricKeyType ?? 'unknown', details?.modulusLength ?? details?.namedCurve]
    .filter(Boolean)
    .join(' ');
}

function certificateKeyText(certificate: X509Certificate): string {
  try {
    return keyText(certificate.publicKey);
  } catch {
    return 'of an algorithm that this Node lacks';
  }
}

/** Public facts only. No private key is ever printed. */
function summarize({
  format,
  certificates,
  privateKeys,
  publicKeys,
  requests,
  crls,
  aliases,
}: KeyMaterial) {
  return {
    format,
    certificates: certificates.map((each) => ({
      ...describeCertificate(each),
      key: certificateKeyText(each),
      sha256: each.fingerprint256,
      alias: aliases.get(each),
    })),
    privateKeys: privateKeys.map((key) => {
      const index = certificates.findIndex((each) => belongsTo(each, key));
      return { key: keyText(key), certificate: index < 0 ? null : index, alias: aliases.get(key) };
    }),
    publicKeys: publicKeys.map((key) => ({ key: keyText(key), alias: aliases.get(key) })),
    requests: requests.map(({ subject, altNames, publicKey, signatureValid }) => ({
      subject,
      altNames,
      key: keyText(publicKey),
      signatureValid,
    })),
    crls: crls.map((crl) => {
      const { issuer, thisUpdate, nextUpdate, number, revokedCount } = crl;
      // Read only for --json.
      return {
        issuer,
        thisUpdate,
        nextUpdate,
        number,
        revokedCount,
        revoked: { toJSON: () => crl.revoked },
      };
    }),
  };
}

function sections<T>(
  title: string,
  items: T[],
  describe: (item: T) => Record<string, string | undefined>,
): Line[] {
  return items.flatMap((item, index): Line[] => [
    [],
    [['bold', `${title} ${index + 1}`]],
    ...fields(describe(item), '  '),
  ]);
}

export const inspect: Command = {
  name: 'inspect',
  operands: ['FILE'],
  summary: 'Say what a key or certificate file holds, or each file of a directory',
  options: PASSWORD_OPTION,
  examples: ['inspect server.p12', 'inspect chain.pem --json'],
  async run(args) {
    const path = args.operands[0] as string;
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory())
      return inspectDirectory(args, path);
    const summary = summarize(await readKeyFile(args, path));
    const names = (list: GeneralName[]): string => list.map(generalNameText).join(', ');
    report(args, summary, [
      ...fields({ Format: summary.format }),
      ...sections('Certificate', summary.certificates, (each) => ({
        Alias: each.alias,
        Subject: nameText(each.subject),
        Names: names(each.altNames),
        Issuer: nameText(each.issuer),
        Valid: `${each.notBefore.toISOString()} to ${each.notAfter.toISOString()}${each.notAfter < new Date() ? ' (expired)' : ''}`,
        Key: each.key,
        Usage: [...(each.ca ? ['CA'] : []), ...(each.extendedKeyUsage ?? [])].join(', '),
        Serial: each.serialNumber,
        'SHA-256': each.sha256,
      })),
      ...sections('Private key', summary.privateKeys, ({ key, certificate, alias }) => ({
        Alias: alias,
        Key: key,
        Certificate: certificate === null ? 'none here' : `${certificate + 1}`,
      })),
      ...sections('Public key', summary.publicKeys, ({ key, alias }) => ({
        Alias: alias,
        Key: key,
      })),
      ...sections('Request', summary.requests, (each) => ({
        Subject: nameText(each.subject),
        Names: names(each.altNames),
        Key: each.key,
        Signature: each.signatureValid ? 'valid' : 'WRONG',
      })),
      ...sections('CRL', summary.crls, (each) => ({
        Issuer: nameText(each.issuer),
        'Next update': each.nextUpdate?.toISOString(),
        Revoked: `${each.revokedCount}`,
      })),
    ]);
  },
};
