export { CertificateAuthority } from './ca/authority';
export type { SniCallback, SniOptions } from './ca/minting';
export type {
  CreateAuthorityOptions,
  Identity,
  IssuedRecord,
  IssueOptions,
  KeyType,
  OpenAuthorityOptions,
} from './ca/types';
export { createPkcs12, createPkcs7, type Pkcs12Options, type Pkcs7Options } from './create-bundles';
export {
  createCertificate,
  createCertificateRequest,
  type CertificateOptions,
  type RequestOptions,
} from './create-certificate';
export { createRevocationList, type RevocationListOptions } from './create-crl';
export {
  describeCertificate,
  type CertificateDescription,
  type ExtensionDescription,
} from './describe';
export type { ExtensionOptions, RawExtension } from './extensions';
export type { AltName, GeneralName } from './general-names';
export type { CertificateInput, KeyInput } from './inputs';
export type { DistinguishedName, NameDescription } from './names';
export type { CertificateRequest, RevocationList, RevokedCertificate } from './objects';
export type { ExtendedKeyUsage, KeyUsage, RevocationReason } from './oids';
export { readKeyMaterial, type KeyMaterial, type ReadOptions } from './read';
export type { SigningOptions } from './signing';
export { trustCertificates, verifyChain, type VerifyOptions } from './verify';
export type { VerificationError, VerificationResult } from '../runtime/verification';
