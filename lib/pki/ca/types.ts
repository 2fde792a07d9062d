import type { KeyObject, X509Certificate } from 'node:crypto';
import type { KeyType } from '../../keys/key-types';
import type { PrivateKey } from '../../keys/types';
import type { RevocationReason } from '../oids';
import type { PasswordOptions } from '../password';
import type { CertificateInput, KeyInput, OneOrMany } from '../read/inputs';
import type { CertificateOptions } from '../write/certificate';

/** The password encrypts the CA's key in the folder. */
export interface OpenAuthorityOptions extends PasswordOptions {
  /** The CA's key, if it is not in the folder: in a token, for example. */
  signingKey?: KeyInput | PrivateKey;
}

export interface CreateAuthorityOptions
  extends
    OpenAuthorityOptions,
    Pick<CertificateOptions, 'subject' | 'days' | 'notAfter' | 'pathLength' | 'nameConstraints'> {
  /** Without it, the CA lives in memory. */
  directory?: string;
  /** For a new key. The default is `p256`. */
  keyType?: KeyType;
  /** An existing CA certificate and its chain, to use with `signingKey` in place of a new root. */
  certificate?: OneOrMany<CertificateInput>;
  /** Keeps `signingKey` in the folder, as a key that the CA makes is. The default is false. */
  storeKey?: boolean;
}

export interface IssueOptions extends Omit<CertificateOptions, 'issuer' | 'signingKey'> {
  /** A short way to give `extendedKeyUsage`. The default is `server`, or none for a CA. */
  usage?: 'server' | 'client' | 'both';
  /** For the key that is made when there is neither `publicKey` nor `request`. */
  keyType?: KeyType;
  /** Whether a CA in a folder keeps that key beside the certificate. The default is true. */
  storeKey?: boolean;
}

/** Spread it into the options of a TLS server or client. */
export interface Identity {
  /** The certificate and any intermediates, in PEM. */
  cert: string;
  /** In PEM, if the CA made or kept the key. */
  key?: string;
  certificate: X509Certificate;
  privateKey?: KeyObject;
  serialNumber: string;
  /** Where a CA in a folder keeps them. */
  paths?: { cert: string; key?: string };
}

export interface Revocation {
  date: Date;
  reason: RevocationReason;
}

export interface IssuedRecord {
  serialNumber: string;
  /** Read at first use. */
  certificate: X509Certificate;
  status: 'valid' | 'expired' | 'revoked';
  revocation?: Revocation;
}
