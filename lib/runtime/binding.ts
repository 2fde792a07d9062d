import { contextPointerGetter, type NativeContext } from './contexts';
import { loadAddon } from './load';

/** The addon's core. Each feature declares its own functions and asks for them by type. */
export interface CoreBinding {
  setHandler(name: string, handler: (...args: never[]) => unknown): void;
  capabilities(): Record<
    'engines' | 'asyncSigning' | 'certificateCompression' | 'postQuantum',
    boolean
  >;
  /** Throws if the context is closed. */
  identifyContext(context: NativeContext): number;
  hasHpke(): boolean;
  watchConnections(): void;
  messageCallback(): object;
  takeMessageSlot(connection: number, previous: object | true | undefined): boolean;
  claimContext(context: NativeContext): void;
  attachConnection(contextIdentity: number, twin: object): number;
  isInHandshakeCall(connection: number): boolean;
  isUnsafeToWrite(connection: number): boolean;
  awaitsPeersFlight(connection: number): boolean;
  cutOff(connection: number): void;
  dropSession(connection: number): void;
  serverName(connection: number): string;
  peerChain(connection: number): Buffer[];
  allowsTls13(connection: number): boolean;
  keepSummary(connection: number): void;
  sendCertificateUncompressed(connection: number, when: 'stapled' | 'always'): void;
  makeRoomForCertificate(connection: number, selected: NativeContext): void;
  listServedCertificates(connection: number, selected: NativeContext | undefined): Buffer[];
  addStapleChoice(connection: number, certificate: Buffer, staple: Buffer): void;
  recompressCertificates(context: NativeContext): void;
}

let addon: CoreBinding | undefined;

/** The addon, loaded at first use, so that what is plain TypeScript works on any runtime. */
export function binding<Feature = unknown>(): CoreBinding & Feature {
  if (!addon) {
    const loaded = loadAddon() as CoreBinding;
    const getter = contextPointerGetter();
    if (getter) loaded.setHandler('contextExternal', getter);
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
