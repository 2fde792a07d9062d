import { binding } from './binding';

export interface Capabilities {
  /** Node's version, such as `22.11.0`. */
  node: string;
  /** The version of the OpenSSL inside Node. */
  openssl: string;
  /** Whether OpenSSL has the ENGINE interface. */
  engines: boolean;
  /** Whether a handshake can wait for a signature: `sign` of an external key, and `offload`. */
  asyncSigning: boolean;
  /** Whether OpenSSL can compress certificates (RFC 8879). */
  certificateCompression: boolean;
  /** Whether OpenSSL has the X25519MLKEM768 group. */
  postQuantum: boolean;
  /** Whether OpenSSL has HPKE, which `useEch` needs. */
  ech: boolean;
}

let probed: Capabilities | undefined;

/** What the running Node and its OpenSSL can do. */
export function capabilities(): Capabilities {
  const { node, openssl } = process.versions;
  probed ??= { node, openssl, ...binding().capabilities(), ech: binding().hasHpke() };
  return { ...probed };
}
