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
} from './keys/engine';
export { createExternalKey, type ExternalKeyOptions } from './keys/external-key';
export {
  listProviders,
  loadProvider,
  type LoadProviderOptions,
  type Provider,
} from './keys/provider';
export type {
  LoadKeyOptions,
  PrivateKey,
  SignatureScheme,
  SignOptions,
  SignRequest,
} from './keys/types';
export { usePrivateKey, type UsePrivateKeyOptions } from './keys/use-key';
export type { Certificates } from './base/certificates';
export {
  parseClientHello,
  type ClientHello,
  type HelloExtension,
  type KeyShare,
} from './hello/client-hello';
export type { HandshakeMessage } from './hello/messages';
export { tlsNames } from './hello/names';
export {
  getClientHello,
  onClientHello,
  onHandshakeMessage,
  trackClientHellos,
} from './hello/observe';
export { readClientHello, type ReadClientHelloOptions } from './hello/read';
export { isGrease, type HelloError } from './hello/wire';
export { configureContext, inspectContext, type ContextInspection } from './context/configure';
export type { CompressionAlgorithm, ContextSettings, VerifyFlag } from './context/settings';
export { onVerifyCertificate } from './context/verify';
export type { VerificationError, VerificationResult } from './runtime/verification';
export {
  impersonate,
  type ImpersonateOptions,
  type Impersonation,
} from './impersonate/impersonate';
export type { UnsupportedFeature } from './impersonate/plan';
export type { HelloSpec, HelloSpecExtension, SpecValue } from './impersonate/spec';
export { listProfiles, type HelloTemplate } from './impersonate/resolve';
export { toHelloSpec } from './impersonate/from-hello';
export { TlsAlert, type AlertName } from './connection/alert';
export { capabilities, type Capabilities } from './runtime/capabilities';
export type { ErrorCode, TlscraftError } from './base/errors';
export type { Registration, Target } from './connection/target';
