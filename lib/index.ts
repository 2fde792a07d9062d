export { addCustomExtension, isPredefinedExtension } from './extensions/register';
export { constants } from './extensions/constants';
export { getPeerExtensions } from './extensions/exchange';
export type { CustomExtensionOptions, ExtensionInfo, PeerExtension } from './extensions/types';
export { TlsAlert, type AlertName } from './runtime/alert';
export { capabilities, type Capabilities } from './runtime/capabilities';
export type { ErrorCode, TlscraftError } from './runtime/errors';
export type { Registration, Target } from './runtime/target';
