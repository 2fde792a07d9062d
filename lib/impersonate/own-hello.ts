import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { endOfEntry, uint16At } from './latin1';

/** What OpenSSL adds by itself. Any other type in its hello comes from `addCustomExtension`. */
const OPENSSL_TYPES = new Set([
  0, 1, 5, 10, 11, 12, 13, 14, 16, 18, 19, 20, 21, 22, 23, 27, 35, 41, 42, 43, 44, 45, 47, 49, 50,
  51, 0x3374, 0xff01,
]);

/**
 * What a connection takes from the hello that OpenSSL made. That is well formed, so this skips the
 * checks and the Buffers of `parseClientHello`, which would cost several percent of a handshake.
 * Each extension has its header, and is empty if the hello lacks it.
 */
export class OwnHello {
  /** With the session id's length between them. */
  readonly randomAndSessionId: Latin1;
  readonly highestVersion: number;
  readonly serverName: Latin1 = '';
  readonly alpn: Latin1 = '';
  readonly sessionTicket: Latin1 = '';
  readonly preSharedKey: Latin1 = '';
  readonly cookie: Latin1 = '';
  readonly keyShare: Latin1 = '';
  readonly custom: Map<number, Latin1> | undefined;

  constructor(bytes: Latin1) {
    const suitesAt = 39 + bytes.charCodeAt(38);
    const compressionAt = suitesAt + 2 + uint16At(bytes, suitesAt);
    this.randomAndSessionId = bytes.slice(6, suitesAt);
    this.highestVersion = uint16At(bytes, 4);
    for (
      let at = compressionAt + 3 + bytes.charCodeAt(compressionAt), end;
      at < bytes.length;
      at = end
    ) {
      end = endOfEntry(bytes, at);
      const type = uint16At(bytes, at);
      // OpenSSL lists its versions from the highest.
      if (type === Extension.supportedVersions) this.highestVersion = uint16At(bytes, at + 5);
      else if (type === Extension.serverName) this.serverName = bytes.slice(at, end);
      else if (type === Extension.alpn) this.alpn = bytes.slice(at, end);
      else if (type === Extension.sessionTicket) this.sessionTicket = bytes.slice(at, end);
      else if (type === Extension.preSharedKey) this.preSharedKey = bytes.slice(at, end);
      else if (type === Extension.cookie) this.cookie = bytes.slice(at, end);
      else if (type === Extension.keyShare) this.keyShare = bytes.slice(at, end);
      else if (!OPENSSL_TYPES.has(type))
        (this.custom ??= new Map()).set(type, bytes.slice(at, end));
    }
  }

  get protocols(): string[] {
    const { alpn } = this;
    const protocols = [];
    for (let at = 6; at < alpn.length; at += 1 + alpn.charCodeAt(at)) {
      protocols.push(alpn.slice(at + 1, at + 1 + alpn.charCodeAt(at)));
    }
    return protocols;
  }

  /** With its header. */
  shareFor(group: number): Latin1 | undefined {
    const { keyShare } = this;
    for (let at = 6; at < keyShare.length; at = endOfEntry(keyShare, at)) {
      if (uint16At(keyShare, at) === group) return keyShare.slice(at, endOfEntry(keyShare, at));
    }
    return undefined;
  }
}
