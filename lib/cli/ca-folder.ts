// What the ca commands share.
import { existsSync } from 'node:fs';
import { KEY_TYPES } from '../keys/key-types';
import { CertificateAuthority, type IssueOptions } from '../pki';
import type { Summary } from '../pki/ca/issued';
import { Records, type Entry } from '../pki/ca/records';
import { FolderStorage } from '../pki/ca/storage';
import { Arguments, CliError, EXIT, type Option } from './command';
import { HELD_KEY_OPTIONS, loadHeldKey, readKeyFile } from './key-sources';
import { secretOption, withSecret } from './secrets';

export const DIRECTORY: Record<string, Option> = {
  dir: { value: 'DIR', help: "The CA's folder. The default is ./ca" },
};
export const SIGNING = {
  ...DIRECTORY,
  ...secretOption('password', "the password of the CA's key"),
  ...HELD_KEY_OPTIONS,
};
export const NEW_KEY: Record<string, Option> = {
  days: { value: 'N', help: 'How long it is valid' },
  'key-type': { value: 'TYPE', help: KEY_TYPES.join(', ') },
};

export const directoryOf = (args: Arguments): string => args.text('dir') ?? 'ca';
export const newKeyOf = (args: Arguments): Pick<IssueOptions, 'days' | 'keyType'> => ({
  days: args.integer('days', 1, 1_000_000),
  keyType: args.choice('key-type', KEY_TYPES),
});

export async function openAuthority(args: Arguments): Promise<CertificateAuthority> {
  const signingKey = (await loadHeldKey(args))?.key;
  return withSecret(args, 'password', "the CA's key", (password) =>
    CertificateAuthority.open(directoryOf(args), { password, signingKey }),
  );
}

export const recordsOf = (args: Arguments): Records =>
  new Records(new FolderStorage(directoryOf(args)));

/** From the records alone, so that it needs no password and no token. */
export async function listEntries(args: Arguments): Promise<Entry[]> {
  const records = recordsOf(args);
  await records.openChain();
  return records.list();
}

/** By serial number, by name, or by file, in that order. */
export async function findIssued(args: Arguments, wanted: string): Promise<Summary> {
  const entries = await listEntries(args);
  const serial = wanted.replaceAll(':', '').toUpperCase();
  const exact = entries.find(({ issued }) => issued.serialNumber === serial);
  if (exact) return exact.issued;
  const named = entries.filter(({ issued }) => issued.names.includes(wanted));
  const valid = named.filter(({ status }) => status === 'valid');
  if (valid.length > 1) {
    throw new CliError(
      EXIT.failed,
      `${wanted} has ${valid.length} valid certificates. Choose one: ${valid.map(({ issued }) => issued.serialNumber).join(', ')}`,
    );
  }
  const [leaf] =
    named.length === 0 && existsSync(wanted) ? (await readKeyFile(args, wanted)).certificates : [];
  const found =
    valid[0] ??
    named.at(-1) ??
    entries.find(
      ({ issued: { serialNumber } }) =>
        serialNumber === leaf?.serialNumber &&
        recordsOf(args).certificate(serialNumber).raw.equals(leaf.raw),
    );
  if (!found)
    throw new CliError(
      EXIT.failed,
      `This CA has issued nothing that matches ${wanted}. See: tlscraft ca list`,
    );
  return found.issued;
}
