import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';

/**
 * The hello that OpenSSL made, cut into its parts. It is well formed, so this skips the checks and
 * the Buffers of `parseClientHello`, which would cost several percent of a handshake.
 */
export class OwnHello {
  /** With the session id's length between them. */
  readonly randomAndSessionId: Latin1;
  readonly extensions = new Map<number, Latin1>();

  constructor(private readonly bytes: Latin1) {
    const suitesAt = 39 + bytes.charCodeAt(38);
    const compressionAt = suitesAt + 2 + uint16At(bytes, suitesAt);
    this.randomAndSessionId = bytes.slice(6, suitesAt);
    readEntries(bytes, compressionAt + 3 + bytes.charCodeAt(compressionAt), this.extensions);
  }

  /** OpenSSL lists its versions from the highest. */
  get highestVersion(): number {
    const versions = this.extensions.get(Extension.supportedVersions);
    return versions ? uint16At(versions, 1) : uint16At(this.bytes, 4);
  }

  get protocols(): string[] {
    const list = this.extensions.get(Extension.alpn) ?? '';
    const protocols = [];
    for (let at = 2; at < list.length; at += 1 + list.charCodeAt(at)) {
      protocols.push(list.slice(at + 1, at + 1 + list.charCodeAt(at)));
    }
    return protocols;
  }

  get keyShares(): Map<number, Latin1> {
    return readEntries(this.extensions.get(Extension.keyShare) ?? '', 2, new Map());
  }
}

const uint16At = (bytes: Latin1, at: number): number =>
  (bytes.charCodeAt(at) << 8) | bytes.charCodeAt(at + 1);

/** Extensions and key shares have one form: a 16-bit id, a 16-bit length, and the data. */
function readEntries(
  bytes: Latin1,
  start: number,
  entries: Map<number, Latin1>,
): Map<number, Latin1> {
  for (let at = start; at < bytes.length;) {
    const end = at + 4 + uint16At(bytes, at + 2);
    entries.set(uint16At(bytes, at), bytes.slice(at + 4, end));
    at = end;
  }
  return entries;
}
