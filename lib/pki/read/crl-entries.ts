// A CRL may have a million entries. OpenSSL gets it without them, and they are read here on demand.
import * as der from '../../base/der';
import { Element, malformedAsn1, readExtensions, serialText } from '../../base/der-reader';
import { keyFor, OID, REVOCATION_REASONS, type RevocationReason } from '../oids';

export interface RevokedCertificate {
  serialNumber: string;
  date: Date | undefined;
  reason: RevocationReason | undefined;
}

export interface SplitList {
  /** The same CRL without its entries. Its signature is then wrong. */
  shell: Buffer;
  entries: Element | undefined;
}

const TIMES = [0x17, 0x18];

export function splitRevocationList(raw: Buffer): SplitList {
  const whole = Element.read(raw);
  const [content, ...signature] = whole.list(3);
  if (!content || whole.end !== raw.length) throw malformedAsn1('bytes after its end');
  const fields = content.list(7);
  const entries = fields.find(
    (field, at) => field.tag === 0x30 && TIMES.includes(fields[at - 1]?.tag ?? 0),
  );
  const kept = fields.filter((field) => field !== entries).map((field) => field.raw);
  return {
    shell: der.sequence(der.sequenceOf(kept), ...signature.map((each) => each.raw)),
    entries,
  };
}

/** It checks the form of each entry too. */
export function countEntries({ entries }: SplitList): number {
  let count = 0;
  for (const entry of entries?.children() ?? []) {
    const [serial, date] = entry.list(3);
    if (serial?.tag !== 0x02 || !TIMES.includes(date?.tag ?? 0)) throw malformedAsn1('a bad entry');
    count++;
  }
  return count;
}

export function readEntries({ entries }: SplitList): RevokedCertificate[] {
  return Array.from(entries?.children() ?? [], (entry) => {
    const fields = entry.fields();
    const [serial, date, extensions] = [
      fields.next(),
      fields.next(),
      readExtensions(fields.optional()),
    ];
    const reason = extensions.find(({ oid }) => oid === OID.reasonCode)?.value.content;
    return {
      serialNumber: serialText(serial.integer()),
      date: date.date(),
      reason: keyFor(REVOCATION_REASONS, reason?.[2]),
    };
  });
}
