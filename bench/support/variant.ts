import { readFileSync } from 'node:fs';
import type * as net from 'node:net';
import * as tls from 'node:tls';

/** One way to run a server and its client. The two sides are in different processes. */
export interface Variant {
  server?(): net.Server | Promise<net.Server>;
  client?(): tls.ConnectionOptions | Promise<tls.ConnectionOptions>;
}

export const fixture = (name: string): string => readFileSync(`test/fixtures/${name}`, 'utf8');

export function identity(name = 'server'): { key: string; cert: string } {
  return { key: fixture(`${name}-key.pem`), cert: fixture(`${name}-cert.pem`) };
}

/** Defaults differ between builds of Node, so every run names its own. */
export const COMMON = { ecdhCurve: 'X25519', ciphers: 'TLS_AES_128_GCM_SHA256' };

export function stockServer(options: tls.TlsOptions = identity()): tls.Server {
  return tls.createServer({ ...COMMON, ...options });
}

export function stockClient(options?: tls.SecureContextOptions): {
  secureContext: tls.SecureContext;
} {
  const ca = fixture('ca-cert.pem');
  return { secureContext: tls.createSecureContext({ ...COMMON, ca, ...options }) };
}
