import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';

export interface ExtensionInfo {
  socket: TLSSocket;
  /** In a Certificate message: the certificate that the extension belongs to. */
  certificate?: X509Certificate;
  /** In a Certificate message: that certificate's position, 0 for the leaf. */
  chainIndex?: number;
}

export interface CustomExtensionOptions {
  /** 0 to 65535. */
  extensionType: number;
  /** A mask of `constants.SSL_EXT_*`: the messages that may carry the extension. */
  context: number;
  /** The payload for every message. Not together with `add`. */
  data?: Uint8Array;
  /** Gives the payload for one message, or null to leave the extension out. */
  add?: (extType: number, context: number, info: ExtensionInfo) => Uint8Array | null | undefined;
  /** Receives the peer's payload. Return false, or throw, to end the handshake. It may be async. */
  parse?: (
    extType: number,
    context: number,
    data: Buffer,
    info: ExtensionInfo,
  ) => boolean | void | PromiseLike<boolean | void>;
  /** How long the Promise of `parse` may take, in milliseconds. The default is 30,000, and 0 waits for ever. */
  timeout?: number;
}

export interface PeerExtension {
  extensionType: number;
  /** The `SSL_EXT_*` flag of the message that carried it. */
  context: number;
  data: Buffer;
}

/** The user's options, checked and copied. */
export interface RegisteredExtension extends CustomExtensionOptions {
  /** What the callbacks get as `this`. */
  options: CustomExtensionOptions;
  /** How errors name the callbacks. */
  addName: string;
  parseName: string;
  timeout: number;
  /** Whether `parse` is an async function, or has returned a Promise before. */
  waits: boolean;
}
