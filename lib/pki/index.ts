export { CertificateAuthority } from './ca/authority';
export type { SniCallback, SniOptions } from './ca/minting';
export type {
  CreateAuthorityOptions,
  Identity,
  IssuedRecord,
  IssueOptions,
  OpenAuthorityOptions,
} from './ca/types';
export { createPkcs12, createPkcs7, type Pkcs12Options, type Pkcs7Options } from './write/bundles';
export {
  createCertificate,
  createCertificateRequest,
  type CertificateOptions,
  type RequestOptions,
} from './write/certificate';
export { createRevocationList, type RevocationListOptions } from './write/crl';
export {
  describeCertificate,
  type CertificateDescription,
  type ExtensionDescription,
} from './read/describe';
export type { ExtensionOptions, RawExtension } from './write/extensions';
export type { AltName, GeneralName } from './general-names';
export type { CertificateInput, KeyInput } from './read/inputs';
export type { DistinguishedName, NameDescription } from './names';
export type { CertificateRequest, RevocationList } from './read/objects';
export type { RevokedCertificate } from './read/crl-entries';
export type { ExtendedKeyUsage, KeyUsage, RevocationReason } from './oids';
export { readKeyMaterial, type KeyMaterial, type ReadOptions } from './read/read';
export type { SigningOptions } from './write/signing';
export { trustCertificates, verifyChain, type VerifyOptions } from './verify/verify';
export type { VerificationError, VerificationResult } from '../runtime/verification';
export type { KeyType } from '../keys/key-types';
export type { PasswordOptions } from './password';
export { createTrustStore, type TrustStore, type TrustStoreOptions } from './verify/store';
export { createSignedData, type SignedAttribute, type SignedDataOptions } from './cms/sign';
export {
  verifySignedData,
  type SignedDataResult,
  type SignerResult,
  type VerifySignedDataOptions,
} from './cms/verify';
export type { SignatureError } from './verify/signature';
export { createOcspRequest, type OcspRequestOptions } from './ocsp/request';
export { verifyOcspResponse, type OcspResult, type VerifyOcspOptions } from './ocsp/verify';
export { verifyOcspStaples, type StapleOptions } from './ocsp/staples';
