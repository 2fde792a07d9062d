import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';

export type KeyHandle = { readonly kind: 'key' };
export type ProviderHandle = { readonly kind: 'provider' };

export interface LoadedKey {
  handle: KeyHandle;
  /** SPKI, in DER. */
  publicKey: Buffer;
}

export interface NativeSignRequest {
  data: Buffer;
  /** Empty for EdDSA and ML-DSA. */
  digest: string;
  pss: boolean;
  /** -1 is the digest's length. */
  saltLength: number;
}

/** In DER. */
export interface NativeChain {
  leaf: Buffer;
  intermediates: Buffer[];
}

/** A URI and its scheme, or a file's path alone. */
export interface StoreLocation {
  uri: string;
  scheme?: string;
}

export interface KeysBinding {
  importKey(pkcs8: Buffer): KeyHandle;
  signNow(key: KeyHandle, request: NativeSignRequest): Buffer;
  signOnThreadPool(key: KeyHandle, request: NativeSignRequest): Promise<Buffer>;
  verifyWhole(spki: Buffer, data: Buffer, signature: Buffer): boolean;
  closeKey(key: KeyHandle): void;
  ecdsaToP1363(der: Buffer, size: number): Buffer | undefined;

  useNativeKey(context: NativeContext, chain: NativeChain, key: KeyHandle): void;
  useCallbackKey(
    context: NativeContext,
    chain: NativeChain,
    key: { id: number; asynchronous: boolean; digests: string[]; lacksPss: boolean },
  ): void;
  selectCertificate(connection: number, context: NativeContext): void;
  prepareSigner(connection: number, asynchronous: boolean): void;
  finishSignature(connection: number, signature: Buffer | undefined): boolean;

  listEngines(): { id: string; name: string }[];
  openEngine(idOrPath: string, isPath: boolean): { id: string; name: string };
  initializeEngine(id: string): void;
  engineCommands(id: string): { name: string; description: string; flags: number }[];
  engineState(id: string): { modulePath: string; holdsPin: boolean; forcesLogin: boolean };
  controlEngine(id: string, name: string, value: string | null): void;
  loadEnginePrivateKey(id: string, keyId: string, pin?: string): LoadedKey;
  loadEnginePublicKey(id: string, keyId: string): Buffer;
  loadEngineCertificate(id: string, certificateId: string): Buffer;
  setDefaultEngine(id: string, methods: number): void;
  useClientCertEngine(id: string, context: NativeContext): void;

  openProvider(name: string, configuration?: Buffer): ProviderHandle;
  loadProviderPrivateKey(
    provider: ProviderHandle,
    location: StoreLocation,
    pin?: string,
  ): LoadedKey;
  loadProviderCertificate(provider: ProviderHandle, location: StoreLocation): Buffer;
  closeProvider(provider: ProviderHandle): void;
}

export const native = (): KeysBinding => binding<KeysBinding>();
