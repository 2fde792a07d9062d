import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';
import type { NativeVerification } from '../runtime/verification';

export type NativeName = { oid: string; value: string }[] & { der: Buffer };

export type NativeGeneralName =
  | { type: 'dns' | 'email' | 'uri' | 'registeredId'; value: string }
  | { type: 'ip' | 'unknown'; value: Buffer }
  | { type: 'directoryName'; value: NativeName }
  | { type: 'otherName'; oid: string; value: string | undefined; der: Buffer };

export interface NativeExtension {
  oid: string;
  name?: string;
  critical: boolean;
  value: Buffer;
  decoded: unknown;
}

interface WithSubject {
  subject: NativeName;
  extensions: NativeExtension[];
}

export interface NativeCertificate extends WithSubject {
  version: number;
  serialNumber: string;
  issuer: NativeName;
  notBefore: Date | undefined;
  notAfter: Date | undefined;
  signatureAlgorithm: { oid: string; name?: string };
}

export interface NativeRequest extends WithSubject {
  publicKey: Buffer;
  signatureValid: boolean;
}

export interface NativeRevocationList {
  issuer: NativeName;
  thisUpdate: Date | undefined;
  nextUpdate: Date | undefined;
  extensions: NativeExtension[];
}

export interface ContainerOutcome {
  format: 'pkcs7' | 'pkcs8' | 'pkcs12';
  objects: { kind: 'certificate' | 'crl' | 'privateKey'; der: Buffer; alias?: string }[];
  mac: 'absent' | 'right' | 'wrong';
  /** How many encrypted parts the password did and did not open. */
  opened: number;
  locked: number;
  damaged: boolean;
  unsupported: boolean;
  iterations: number;
}

export type StoreHandle = { readonly kind: 'store' };

export interface VerifyParameters {
  flags: number;
  securityLevel: number;
  /** In seconds. */
  time: number;
  purpose: number;
  host: string | undefined;
  address: string | undefined;
  policies: readonly string[];
}

interface PkiBinding {
  decodeCertificate(der: Buffer): NativeCertificate | undefined;
  decodeRequest(der: Buffer): NativeRequest | undefined;
  decodeRevocationList(der: Buffer): NativeRevocationList | undefined;
  objectSize(bytes: Buffer): number;
  openContainer(
    der: Buffer,
    passwords: (string | null)[],
    iterationLimit: number,
  ): ContainerOutcome | undefined;
  decryptPem(
    data: Buffer,
    encryption: { cipher: string; iv: Buffer },
    password: Buffer,
  ): Buffer | undefined;
  createPkcs12(contents: {
    pkcs8: Buffer | undefined;
    /** The key's comes first, if `hasLeaf`. */
    certificates: { der: Buffer; alias: string | undefined; trusted: boolean }[];
    hasLeaf: boolean;
    password: string;
    friendlyName: string | undefined;
    legacy: boolean;
    iterations: number;
  }): Buffer;
  makeStore(
    roots: Buffer[],
    intermediates: Buffer[],
    crls: { raw: Buffer; shell: Buffer }[],
  ): StoreHandle;
  closeStore(store: StoreHandle): void;
  verifyChain(
    store: StoreHandle,
    given: { leaf: Buffer; intermediates: Buffer[]; crls: Buffer[] },
    parameters: VerifyParameters,
  ): NativeVerification;
  findBlockedCertificate(context: NativeContext, records: Buffer): number | undefined;
  shareStore(context: NativeContext, store: StoreHandle): void;
  holdStore(context: NativeContext): StoreHandle;
  restoreTrust(context: NativeContext, before: StoreHandle): void;
}

export const native = (): PkiBinding => binding<PkiBinding>();
