import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as https from 'node:https';
import * as net from 'node:net';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import * as tls from 'node:tls';
import { afterTest } from './cleanup';
import { ca, identity } from './fixtures';

export const HOST = '127.0.0.1';
export const VERSIONS = ['TLSv1.2', 'TLSv1.3'] as const;
/** No client sends a key share for this group unasked. */
export const FORCE_RETRY = { ecdhCurve: 'P-521' };

export async function listen(server: net.Server): Promise<number> {
  if (!server.listening) {
    const sockets = new Set<net.Socket>();
    server.on('connection', (socket) => {
      sockets.add(socket.setNoDelay?.() ?? socket);
      socket.on('close', () => sockets.delete(socket));
    });
    afterTest(() => {
      server.close();
      for (const socket of sockets) socket.destroy();
    });
    await once(server.listen({ port: 0, host: HOST, backlog: 2048 }), 'listening');
  }
  return (server.address() as net.AddressInfo).port;
}

export async function freePort() {
  const server = net.createServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}

/** Options with which a client is refused at one address, which was ours a moment ago, and tries HOST next. */
export async function withSecondAddress(port: number): Promise<any> {
  const first = net.createServer().listen(port, '127.0.0.2');
  await once(first, 'listening');
  await once(first.close(), 'close');
  const addresses = ['127.0.0.2', HOST].map((address) => ({ address, family: 4 }));
  const lookup = (_name, _options, done) => setImmediate(done, null, addresses);
  return { host: 'localhost', lookup, autoSelectFamily: true };
}

/** A server that greets each client, so that the client knows that it was accepted. */
export function createServer(options: tls.TlsOptions = {}) {
  return tls.createServer({ ...identity(), ca, ...options }, (socket) => {
    socket.on('error', () => {}).resume();
    // A turn later, so that TLS 1.3's session tickets arrive first.
    setImmediate(() => socket.write('hello'));
  });
}

export const clientContext = (options: tls.SecureContextOptions = {}) =>
  tls.createSecureContext({ ca, ...options });

/** `ca` beside a context would earn a warning. */
function defaultsFor(options: any) {
  const hasContext = options.secureContext ?? options.agent?.options?.secureContext;
  return { host: HOST, servername: 'localhost', ...(!hasContext && { ca }) };
}

export function connect(port: number, options: tls.ConnectionOptions = {}) {
  const socket = tls.connect({ port, ...defaultsFor(options), ...options });
  afterTest(() => socket.destroy());
  return socket.setNoDelay();
}

/** Settles with the socket's error, if any, once it has been greeted or has closed. */
export function greeted(socket: tls.TLSSocket): Promise<any> {
  return new Promise((resolve) => {
    socket.once('data', () => resolve(undefined));
    socket.on('error', resolve);
    socket.once('close', () => resolve(new Error('closed without a greeting')));
  });
}

export function nextOutcome(
  server: tls.Server,
): Promise<{ peer: tls.TLSSocket; serverError: any }> {
  return new Promise((resolve) => {
    const settle = (serverError, peer) => {
      server.off('secureConnection', onSecure).off('tlsClientError', settle);
      resolve({ peer, serverError });
    };
    const onSecure = (peer) => settle(undefined, peer);
    server.on('secureConnection', onSecure).on('tlsClientError', settle);
  });
}

/** One connection, and how it ended on each side. `peer` is the server's socket. */
export async function attempt(server: tls.Server, options: tls.ConnectionOptions = {}) {
  const port = await listen(server);
  const outcome = nextOutcome(server);
  const client = connect(port, options);
  let session: Buffer | undefined;
  client.on('session', (each) => (session = each));
  const clientError = await greeted(client);
  return { client, clientError, session, ...(await outcome) };
}

export async function handshake(server: tls.Server, options: tls.ConnectionOptions = {}) {
  const result = await attempt(server, options);
  assert.ifError(result.serverError);
  assert.ifError(result.clientError);
  return result;
}

/** Asserts that `error` reports the alert with this name from the peer. */
export function assertAlert(error: any, name: string) {
  assert.match(String(error?.message), new RegExp(name.replaceAll('_', ' ')));
}

export function httpsGet(port: number, options: https.RequestOptions = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const defaults = { port, ...defaultsFor(options), agent: false };
    https.get({ ...defaults, ...options }, (res) => resolve(text(res))).on('error', reject);
  });
}

/** Two streams joined in memory. With `coalesce`, writes close together arrive as one read. */
export function streamPair({ coalesce = false } = {}): [Duplex, Duplex] {
  const end = (other: () => Duplex) => {
    const queued: Buffer[] = [];
    const flush = () => queued.length > 0 && other().push(Buffer.concat(queued.splice(0)));
    return new Duplex({
      read() {},
      write(chunk, _encoding, done) {
        queued.push(chunk);
        if (coalesce) setTimeout(flush, 20);
        else flush();
        done();
      },
      final(done) {
        flush();
        other().push(null);
        done();
      },
    });
  };
  const pair: [Duplex, Duplex] = [end(() => pair[1]), end(() => pair[0])];
  return pair;
}

/** A TCP relay to `port` that keeps what passes through. */
export async function tap(port: number) {
  const packets: { fromClient: boolean; bytes: Buffer }[] = [];
  const relay = net.createServer((client) => {
    const upstream = net.connect(port, HOST);
    client.on('data', (bytes) => packets.push({ fromClient: true, bytes }));
    upstream.on('data', (bytes) => packets.push({ fromClient: false, bytes }));
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => client.destroy());
    client.pipe(upstream).pipe(client);
  });
  const sent = () => Buffer.concat(packets.filter((p) => p.fromClient).map((p) => p.bytes));
  return { port: await listen(relay), packets, sent };
}

export async function collectGarbage() {
  for (let round = 0; round < 4; round++) {
    await new Promise((resolve) => setTimeout(resolve, 5));
    globalThis.gc!();
  }
}

/** Collects the process warnings of this test, in place of printing them. */
export function captureWarnings() {
  const warnings: any[] = [];
  const listeners = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', (warning) => warnings.push(warning));
  afterTest(() => {
    process.removeAllListeners('warning');
    for (const listener of listeners) process.on('warning', listener);
  });
  return warnings;
}
