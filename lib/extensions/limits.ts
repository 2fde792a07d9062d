import { codedError, type TlscraftError } from '../base/errors';
import { MESSAGE_NAMES } from './constants';

/** A message has 65,535 bytes for extensions. OpenSSL's own take up to 4 KiB of them. */
export const MAX_BYTES_PER_MESSAGE = 61_440;

/** A payload's size with its type and length fields. */
export function wireSize(payload: Uint8Array): number {
  return 4 + payload.length;
}

export function tooLarge(extensionType: number, message: number, total: number): TlscraftError {
  return codedError(
    'PAYLOAD_TOO_LARGE',
    `With extension ${extensionType}, the custom extensions of a ${MESSAGE_NAMES.get(message)} ` +
      `take ${total} bytes. The limit is ${MAX_BYTES_PER_MESSAGE}, counting 4 bytes for each header`,
  );
}
