import type { Capabilities } from './capabilities';
import { loadAddon } from './load';
import { nativeContextPrototype, type NativeContext } from './node-internals';

/** The addon's core. Each feature declares its own functions and asks for them by type. */
export interface CoreBinding {
  setHandler(name: string, handler: (...args: never[]) => unknown): void;
  capabilities(): Omit<Capabilities, 'node' | 'openssl'>;
  /** Throws if the context is closed. */
  identifyContext(context: NativeContext): number;
  watchConnections(): void;
  messageCallback(): object;
  takeMessageSlot(connection: number, previous: object | true | undefined): boolean;
  isInHandshakeCall(connection: number): boolean;
  clearCertificates(connection: number): void;
  attachConnection(contextIdentity: number, twin: object): number;
}

/** Bytes as a string, one character each, which the addon makes far faster than a Buffer. */
export type Latin1 = string;

export function fromLatin1(bytes: Latin1): Buffer {
  if (bytes.length > 64) return Buffer.from(bytes, 'latin1');
  // In the middle of a handshake, a short loop is cheaper than Node's call into C++.
  const buffer = Buffer.allocUnsafe(bytes.length);
  for (let at = 0; at < bytes.length; at++) buffer[at] = bytes.charCodeAt(at);
  return buffer;
}

let addon: CoreBinding | undefined;

/** The addon, loaded at first use, so that what is plain TypeScript works on any runtime. */
export function binding<Feature = unknown>(): CoreBinding & Feature {
  if (!addon) {
    const loaded = loadAddon() as CoreBinding;
    const external: { get?: () => unknown } | undefined = Object.getOwnPropertyDescriptor(
      nativeContextPrototype(),
      '_external',
    );
    if (external?.get) loaded.setHandler('contextExternal', external.get);
    addon = loaded;
  }
  return addon as CoreBinding & Feature;
}

/** A feature's view of the addon. `handlers` are the functions that its native half calls. */
export function featureBinding<Feature>(
  handlers: Record<string, (...args: never[]) => unknown>,
): () => Feature {
  let connected = false;
  return () => {
    const native = binding<Feature>();
    if (!connected) {
      for (const [name, handler] of Object.entries(handlers)) native.setHandler(name, handler);
      connected = true;
    }
    return native;
  };
}
