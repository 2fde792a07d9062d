import type { KeyObject } from 'node:crypto';
import type { TLSSocket } from 'node:tls';

export type SignatureScheme =
  | `rsa_pkcs1_${'sha1' | 'sha256' | 'sha384' | 'sha512'}`
  | `rsa_pss_${'rsae' | 'pss'}_${'sha256' | 'sha384' | 'sha512'}`
  | 'ecdsa_sha1'
  | 'ecdsa_secp256r1_sha256'
  | 'ecdsa_secp384r1_sha384'
  | 'ecdsa_secp521r1_sha512'
  | 'ed25519'
  | 'ed448'
  | `mldsa${44 | 65 | 87}`;

export interface SignRequest {
  /** The whole message, not its digest. */
  data: Buffer;
  /** A name that `crypto.createHash` takes, such as `sha256`. Null for EdDSA and ML-DSA. */
  hash: string | null;
  /** For RSA. */
  padding?: 'pkcs1' | 'pss';
  /** For PSS, in bytes. */
  saltLength?: number;
  /** The socket whose handshake waits, unless the request comes from `sign()`. */
  socket?: TLSSocket;
}

export interface SignOptions {
  /** The default is `sha256`. EdDSA and ML-DSA take none. */
  hash?: string | null;
  /** For RSA. The default is `pkcs1`, and `pss` for an RSA-PSS key. */
  padding?: 'pkcs1' | 'pss';
  /** For PSS. The default is the digest's length. */
  saltLength?: number;
  /** For ECDSA. The default is `der`; JWS and XML-DSig use `ieee-p1363`. */
  dsaEncoding?: 'der' | 'ieee-p1363';
}

/** A key in a token, an engine or a provider, or behind a function. */
export interface PrivateKey {
  readonly publicKey: KeyObject;
  /** Signs as `crypto.sign` would. Token, engine and provider keys sign on another thread. */
  sign(data: Uint8Array, options?: SignOptions): Promise<Buffer>;
  /** Frees the key. Established connections go on; new handshakes with it fail. */
  close(): void;
}

export interface LoadKeyOptions {
  /** The token's PIN, or the key's password. */
  pin?: string;
}
