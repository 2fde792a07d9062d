import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createServer } from 'node:tls';
import {
  getClientHello,
  parseClientHello,
  readClientHello,
  trackClientHellos,
  type ClientHello,
} from 'tlscraft';
import { toRecords } from '../../lib/wire/records';
import type { Case } from './types';

export interface HelloEntry {
  name: string;
  hex: string;
  ja3: string;
  ja4: string;
}

export function readHelloEntries(folder: string): HelloEntry[] {
  return JSON.parse(readFileSync(join(folder, 'client-hellos.json'), 'utf8'));
}

/** The server has no certificate, so each handshake fails, after the hello has been read. */
async function throughServer(bytes: Buffer): Promise<ClientHello | undefined> {
  const server = createServer();
  trackClientHellos(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const failed = once(server, 'tlsClientError');
  const client = connect((server.address() as AddressInfo).port, '127.0.0.1').on('error', () => {});
  client.end(bytes).resume();
  const [, socket] = await failed;
  server.close();
  return getClientHello(socket);
}

function byteByByte(bytes: Buffer): Readable {
  const chunks = [...bytes].map((byte) => Buffer.of(byte));
  return Readable.from(chunks, { objectMode: false, highWaterMark: 1 });
}

export function helloCases(folder: string): Case[] {
  return readHelloEntries(folder).map(({ name, hex, ja3, ja4 }) => ({
    name,
    async check() {
      const records = Buffer.from(hex, 'hex');
      const { raw } = parseClientHello(records);
      const hellos = [parseClientHello(raw)];
      for (const bytes of [records, toRecords(raw, 1), toRecords(raw, 13)]) {
        hellos.push(parseClientHello(bytes), await readClientHello(byteByByte(bytes)));
        hellos.push((await throughServer(bytes)) as ClientHello);
      }
      for (const hello of hellos) assert.deepEqual([hello.ja3, hello.ja4], [ja3, ja4]);
    },
  }));
}
