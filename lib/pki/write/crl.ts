import { X509Certificate } from 'node:crypto';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkChoice, checkList, checkObject } from '../../base/validate';
import { keysOf, OID, REVOCATION_REASONS, type RevocationReason } from '../oids';
import {
  checkDate,
  toAnySerialNumber,
  toSerialNumber,
  type CertificateInput,
  type SerialNumber,
} from '../read/inputs';
import { decodeRevocationList, type RevocationList } from '../read/objects';
import { CLOCK_SKEW, DAY } from './certificate';
import { authorityKeyIdentifier, Extensions, type RawExtension } from './extensions';
import { issuerFor, Signer, SIGNING_OPTIONS, type SigningOptions } from './signing';

type Revoked =
  X509Certificate | { serialNumber: SerialNumber; date?: Date; reason?: RevocationReason };

export interface RevocationListOptions extends SigningOptions {
  issuer: CertificateInput;
  revoked?: readonly Revoked[];
  /** The default is five minutes ago. */
  thisUpdate?: Date;
  /** The default is 30 days after `thisUpdate`. */
  nextUpdate?: Date;
  /** It must grow from one list to the next. The default is the time in milliseconds. */
  number?: bigint | number;
  extensions?: readonly RawExtension[];
}

export function checkReason(reason: unknown, name: string): RevocationReason {
  return checkChoice(reason ?? 'unspecified', name, keysOf(REVOCATION_REASONS));
}

function encodeEntry(entry: Revoked, field: string, thisUpdate: Date): Buffer {
  checkObject(entry, field);
  if (!(entry instanceof X509Certificate))
    checkOptions(entry, 'An item of revoked', ['serialNumber', 'date', 'reason']);
  const { date = thisUpdate, reason } = entry instanceof X509Certificate ? {} : entry;
  const code = REVOCATION_REASONS[checkReason(reason, `${field}.reason`)];
  // RFC 5280, 5.3.1: an unspecified reason is left out.
  const extensions = new Extensions().set(
    OID.reasonCode,
    false,
    code ? der.element(der.Tag.enumerated, Uint8Array.of(code)) : undefined,
  );
  const serial = toAnySerialNumber(entry.serialNumber, `${field}.serialNumber`);
  return der.sequence(
    der.integer(serial),
    der.time(checkDate(date, `${field}.date`)),
    extensions.encode(),
  );
}

export async function createRevocationList(
  options: RevocationListOptions,
): Promise<RevocationList> {
  checkOptions(options, 'createRevocationList', [
    ...SIGNING_OPTIONS,
    'issuer',
    'revoked',
    'thisUpdate',
    'nextUpdate',
    'number',
    'extensions',
  ]);
  const signer = new Signer(options);
  const issuer = issuerFor(options.issuer, signer, 'cRLSign');
  const thisUpdate = checkDate(
    options.thisUpdate ?? new Date(Date.now() - CLOCK_SKEW),
    'thisUpdate',
  );
  const nextUpdate = checkDate(
    options.nextUpdate ?? new Date(thisUpdate.getTime() + 30 * DAY),
    'nextUpdate',
  );
  if (nextUpdate < thisUpdate) throw codedError('OUT_OF_RANGE', 'nextUpdate is before thisUpdate');
  const entries = checkList(options.revoked, 'revoked', (entry: Revoked, field) =>
    encodeEntry(entry, field, thisUpdate),
  );
  const { number = Date.now() } = options;
  const extensions = new Extensions()
    .set(OID.authorityKeyIdentifier, false, authorityKeyIdentifier(issuer.keyId))
    .set(
      OID.crlNumber,
      false,
      der.integer(number === 0 || number === 0n ? 0 : toSerialNumber(number, 'number')),
    )
    .setRaw(options.extensions);
  const content = der.sequence(
    der.integer(1),
    signer.algorithm,
    issuer.name,
    der.time(thisUpdate),
    der.time(nextUpdate),
    entries.length > 0 && der.sequenceOf(entries),
    der.tagged(0, extensions.encode()),
  );
  return decodeRevocationList(await signer.sign(content)) as RevocationList;
}
