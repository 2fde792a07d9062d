export { addCustomExtension, isPredefinedExtension } from './extensions/register';
export { constants } from './extensions/constants';
export { getPeerExtensions } from './extensions/exchange';
export type { CustomExtensionOptions, ExtensionInfo, PeerExtension } from './extensions/types';
export {
  listEngines,
  loadEngine,
  useClientCertEngine,
  type Engine,
  type EngineCommand,
  type EngineMethod,
  type LoadEngineOptions,
} from './keys/sources/engine';
export {
  loadPkcs11,
  type LoadPkcs11Options,
  type Pkcs11GenerateOptions,
  type Pkcs11KeyOptions,
  type Pkcs11Module,
} from './keys/pkcs11/module';
export type { Pkcs11Error } from './keys/pkcs11/errors';
export type { Pkcs11Object } from './keys/pkcs11/objects';
export type { PinOptions, Pkcs11Token } from './keys/pkcs11/tokens';
export type { KeyType } from './keys/key-types';
export { createExternalKey, type ExternalKeyOptions } from './keys/sources/external';
export {
  listProviders,
  loadProvider,
  type LoadProviderOptions,
  type Provider,
} from './keys/sources/provider';
export type {
  LoadKeyOptions,
  PrivateKey,
  SignatureScheme,
  SignOptions,
  SignRequest,
} from './keys/types';
export { usePrivateKey, type UsePrivateKeyOptions } from './keys/handshake/use-key';
export type { Certificates } from './base/certificates';
export {
  parseClientHello,
  type ClientHello,
  type HelloExtension,
  type KeyShare,
} from './wire/client-hello';
export type { HandshakeMessage } from './wire/messages';
export { tlsNames } from './wire/names';
export {
  getClientHello,
  onClientHello,
  onHandshakeMessage,
  trackClientHellos,
  type OnClientHelloOptions,
} from './hello/observe';
export { readClientHello, type ReadClientHelloOptions } from './hello/read';
export { isGrease } from './wire/constants';
export type { ChoiceKind } from './wire/choices';
export type { HelloError } from './wire/reader';
export { configureContext, inspectContext, type ContextInspection } from './context/configure';
export type { CompressionAlgorithm, ContextSettings, VerifyFlag } from './context/settings';
export {
  onVerifyCertificate,
  type PeerVerification,
  type VerifyCertificateOptions,
} from './context/verify';
export type { VerificationError, VerificationResult } from './runtime/verification';
export {
  impersonate,
  type ImpersonateOptions,
  type Impersonation,
} from './impersonate/impersonate';
export type { UnsupportedFeature } from './impersonate/plan/draft';
export type { HelloSpec, HelloSpecExtension, SpecValue } from './impersonate/spec/spec';
export type {
  HpackStyle,
  Http2Opening,
  Http2Priority,
  Http2Setting,
  Http2Spec,
  HttpSpec,
  RequestLayout,
  RequestLayouts,
} from './impersonate/spec/http-spec';
export type { FingerprintStrings } from './impersonate/spec/from-strings';
export { listProfiles } from './impersonate/spec/profiles';
export { toHelloSpec, type HelloTemplate } from './impersonate/spec/resolve';
export { useEch, type EchConfigSource } from './impersonate/ech/use-ech';
export type { EchRejectedError } from './impersonate/ech/offer';
export type { EchStatus } from './connection/facts';
export { configureConnection, type ConnectionSettings } from './handshake/steering';
export {
  requestCertificate,
  type RequestCertificateOptions,
  type RequestedCertificate,
} from './handshake/request-certificate';
export { updateKeys, type UpdateKeysOptions } from './handshake/update-keys';
export { getHandshake, type HandshakeSummary, type ServerHello } from './handshake/summary';
export { TlsAlert } from './connection/alert';
export type { AlertName } from './wire/alerts';
export { capabilities, type Capabilities } from './runtime/capabilities';
export type { ErrorCode, TlscraftError } from './base/errors';
export type { SocketOrRequest } from './connection/lookup';
export type { Registration, Target } from './connection/target';
