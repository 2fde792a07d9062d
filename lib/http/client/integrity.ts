// Subresource integrity: "sha256-BASE64 sha512-BASE64".
import { createHash } from 'node:crypto';
import { codedError } from '../../base/errors';

/** Returns the check, by the strongest hash that is listed. */
export function integrityCheck(metadata: string): (chunks: Buffer[]) => void {
  const entries = metadata
    .split(/\s+/)
    .map((each) => /^(sha256|sha384|sha512)-([\w+/-]+)/i.exec(each) ?? []);
  const hash = entries
    .flatMap(([, name]) => name?.toLowerCase() ?? [])
    .toSorted()
    .at(-1);
  // The standard would accept any body, and so skip a check in silence.
  if (!hash)
    throw codedError(
      'INVALID_ARG_VALUE',
      'integrity must have a sha256-, sha384- or sha512- value',
    );
  return (chunks) => {
    const digest = chunks.reduce((state, chunk) => state.update(chunk), createHash(hash)).digest();
    if (
      !entries.some(
        ([, name, value = '']) =>
          name?.toLowerCase() === hash && digest.equals(Buffer.from(value, 'base64')),
      )
    )
      throw codedError(
        'INTEGRITY_MISMATCH',
        'The body does not have the hash that integrity names',
      );
  };
}
