import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/internals';

export type KeyHandle = { readonly kind: 'key' };
export type ProviderHandle = { readonly kind: 'provider' };

export interface LoadedKey {
  handle: KeyHandle;
  /** SPKI, in DER. */
  publicKey: Buffer;
}

type SignArguments = [key: KeyHandle, data: Buffer, digest: string, pss: boolean, salt: number];

export interface KeysBinding {
  importKey(pkcs8: Buffer): KeyHandle;
  signNow(...args: SignArguments): Buffer;
  signOnThreadPool(...args: SignArguments): Promise<Buffer>;
  closeKey(key: KeyHandle): void;
  ecdsaToP1363(der: Buffer, size: number): Buffer | undefined;

  useNativeKey(context: NativeContext, leaf: Buffer, chain: Buffer[], key: KeyHandle): void;
  useCallbackKey(
    context: NativeContext,
    leaf: Buffer,
    chain: Buffer[],
    key: { id: number; asynchronous: boolean; digests: string[]; lacksPss: boolean },
  ): void;
  selectCertificate(connection: number, context: NativeContext): void;
  prepareSigner(connection: number, asynchronous: boolean): void;
  finishSignature(connection: number, signature: Buffer | null): boolean;

  listEngines(): { id: string; name: string }[];
  openEngine(idOrPath: string, isPath: boolean): { id: string; name: string };
  initializeEngine(id: string): void;
  engineCommands(id: string): { name: string; description: string; flags: number }[];
  controlEngine(id: string, name: string, value: string | null): void;
  loadEnginePrivateKey(id: string, keyId: string, pin?: string): LoadedKey;
  loadEnginePublicKey(id: string, keyId: string): Buffer;
  loadEngineCertificate(id: string, certificateId: string): Buffer;
  setDefaultEngine(id: string, methods: number): void;
  useClientCertEngine(id: string, context: NativeContext): void;

  openProvider(name: string, configuration?: Buffer): ProviderHandle;
  loadProviderPrivateKey(
    provider: ProviderHandle,
    uri: string,
    scheme?: string,
    pin?: string,
  ): LoadedKey;
  loadProviderCertificate(provider: ProviderHandle, uri: string, scheme?: string): Buffer;
  closeProvider(provider: ProviderHandle): void;
}

export const native = (): KeysBinding => binding<KeysBinding>();
