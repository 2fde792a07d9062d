// Node's secure contexts, and the servers that hold them.
import * as tls from 'node:tls';
import { isObject } from '../base/validate';
import type { InternalContext, InternalServer, NativeContext } from './internals';

export type { NativeContext };

let nativePrototype: InternalContext | undefined;

/** Unlike createSecureContext, the bare constructor loads no root certificates. */
export function bareContext(): tls.SecureContext {
  return new (tls as unknown as { SecureContext: new () => tls.SecureContext }).SecureContext();
}

export const nativeContextOf = ({ context }: tls.SecureContext): NativeContext =>
  context as NativeContext;

function prototypeOfContexts(): InternalContext {
  return (nativePrototype ??= Object.getPrototypeOf(bareContext().context) as InternalContext);
}

/** The getter that gives a context's SSL_CTX, on Nodes without GetSSLCtx. */
export function contextPointerGetter(): (() => unknown) | undefined {
  const descriptor: { get?: () => unknown } | undefined = Object.getOwnPropertyDescriptor(
    prototypeOfContexts(),
    '_external',
  );
  return descriptor?.get;
}

/** V8 checks the receiver of a native method, which sees through prototypes and proxies. */
export function isNativeContext(value: unknown): value is NativeContext {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = prototypeOfContexts();
  if (Object.getPrototypeOf(value) !== prototype) return false;
  try {
    prototype.getCertificate.call(value);
    return true;
  } catch {
    return false;
  }
}

export function isServer(value: unknown): value is tls.Server {
  return value instanceof tls.Server && '_sharedCreds' in value;
}

/** What a server, a `tls.SecureContext` or a native context has for a native context, unchecked. */
export function contextIn(target: unknown): unknown {
  const holder: unknown = isServer(target) ? (target as InternalServer)._sharedCreds : target;
  return isObject(holder) && 'context' in holder ? holder.context : holder;
}

export function wasClosedWithItsSocket(target: unknown): boolean {
  return isObject(target) && target.context === null && target.singleUse === true;
}

/**
 * Calls `prepare` with each context that the server is about to get. If it throws, the old one
 * stays. Otherwise the function that it returns is called.
 */
export function onContextChange(server: tls.Server, prepare: (next: unknown) => () => void): void {
  const earlier = Object.getOwnPropertyDescriptor(server, '_sharedCreds');
  let current = (server as InternalServer)._sharedCreds;
  Object.defineProperty(server, '_sharedCreds', {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(next: typeof current) {
      if (next === current) return;
      const commit = prepare(next);
      // Another copy of the package may follow this server too.
      earlier?.set?.call(server, next);
      commit();
      current = next;
    },
  });
}

export function hasCertificate(context: NativeContext): boolean {
  return (context as InternalContext).getCertificate() !== null;
}

/** Through Node, which keeps the certificate and its issuer for 'OCSPRequest'. */
export function setCertificates(context: NativeContext, pem: string): void {
  (context as InternalContext).setCert(pem);
}

/** Node gives the context a store of its own first, if it has the shared one. */
export function addRoots(context: NativeContext, pem: string): void {
  (context as InternalContext).addCACert(pem);
}

/** Some programs reload a certificate through the native context's own methods. */
export function afterCertificateChange(context: NativeContext, listener: () => void): void {
  const methods = context as unknown as Record<string, (...args: unknown[]) => unknown>;
  for (const name of ['setCert', 'loadPKCS12', 'addCACert'] satisfies (keyof InternalContext)[]) {
    const change = methods[name];
    methods[name] = (...args) => {
      try {
        return change?.apply(context, args);
      } finally {
        listener();
      }
    };
  }
}
