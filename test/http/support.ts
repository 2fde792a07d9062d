import assert from 'node:assert/strict';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as tls from 'node:tls';
import * as zlib from 'node:zlib';
import { createClient } from 'tlscraft/http';
import { afterTest } from '../support/cleanup';
import { ca, identity } from '../support/fixtures';
import { listen } from '../support/tls';

export const PROTOCOLS = ['h2', 'http/1.1'] as const;
export const zstd: ((bytes: Buffer) => Buffer) | undefined = (zlib as any).zstdCompressSync;

export function client(options: any = {}) {
  const made = createClient({ profile: 'chrome', ca, ...options });
  afterTest(() => made.close());
  return made;
}

export async function urlOf(server) {
  return `https://localhost:${await listen(server)}`;
}

/** A server of one protocol. `sockets` are its TLS connections so far. */
export async function serve(
  protocol: string,
  handler: (request, response) => unknown,
  options: any = {},
) {
  const create: any = protocol === 'h2' ? http2.createSecureServer : https.createServer;
  const server = create({ ...identity(), ...options }, handler);
  const sockets: tls.TLSSocket[] = [];
  server.on('secureConnection', (socket) => sockets.push(socket));
  return { server, sockets, url: await urlOf(server) };
}

export function frame(
  type: number,
  flags: number,
  stream: number,
  payload: Buffer | number[] | string = [],
) {
  const [header, body] = [Buffer.of(0, 0, 0, type, flags, 0, 0, 0, 0), Buffer.from(payload as any)];
  header.writeUIntBE(body.length, 0, 3);
  header.writeUInt32BE(stream, 5);
  return Buffer.concat([header, body]);
}

export const OK = (stream: number, flags = 4) => frame(1, flags, stream, [0x88]);

/** An HTTP/2 server that answers each HEADERS frame as the test says. */
export function rawHttp2(
  answer: (socket: tls.TLSSocket, stream: number, connection: number) => unknown,
) {
  let connections = 0;
  return urlOf(
    tls.createServer({ ...identity(), ALPNProtocols: ['h2'] }, (socket) => {
      const connection = connections++;
      let [bytes, at] = [Buffer.alloc(0), 24];
      socket.on('error', () => {}).write(Buffer.concat([frame(4, 0, 0), frame(4, 1, 0)]));
      socket.on('data', (chunk) => {
        bytes = Buffer.concat([bytes, chunk]);
        for (; at + 9 <= bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
          if (bytes[at + 3] === 1) answer(socket, bytes.readUInt32BE(at + 5), connection);
        }
      });
    }),
  );
}

export function rawHttp1(answer: (socket: tls.TLSSocket, request: string) => unknown) {
  return urlOf(
    tls.createServer(identity(), (socket) =>
      socket.on('error', () => {}).on('data', (chunk) => answer(socket, String(chunk))),
    ),
  );
}

/** Asserts that it fails as fetch does, with this code of ours, and returns the cause. */
export async function fails(promise: Promise<unknown>, reason: string, message = /./) {
  const error: any = await promise.then(
    () => assert.fail('It succeeded'),
    (thrown) => thrown,
  );
  assert.deepEqual(
    [error.name, error.code],
    ['TypeError', `ERR_TLSCRAFT_${reason}`],
    error.cause ?? error,
  );
  assert.match((error.cause ?? error).message, message);
  return error.cause;
}

export const textOf = async (response: Promise<Response>) => (await response).text();

export async function until(condition: () => unknown) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5));
}
