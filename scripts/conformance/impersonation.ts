// Mirrors each hello, and reads ours off the wire with a parser that is not ours.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import * as tls from 'node:tls';
import {
  calculateJa3,
  calculateJa4,
  isGREASE,
  readTlsClientHello,
  type TlsClientHelloMessage,
} from 'read-tls-client-hello';
import { capabilities, impersonate, parseClientHello, type UnsupportedFeature } from 'tlscraft';
import { ROOT } from '../support/build';
import { readHelloEntries } from './hellos';
import type { Case } from './types';

const fixture = (name: string): Buffer => readFileSync(join(ROOT, 'test', 'fixtures', name));

/** The hello that these options send, in a handshake that must succeed. */
async function onTheWire(options: tls.ConnectionOptions): Promise<TlsClientHelloMessage> {
  const server = tls.createServer({ key: fixture('rsa-key.pem'), cert: fixture('rsa-cert.pem') });
  let hello: TlsClientHelloMessage | undefined;
  const front = createServer(async (socket) => {
    hello = await readTlsClientHello(socket);
    server.emit('connection', socket);
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  const { port } = front.address() as AddressInfo;
  const client = tls.connect({ port, host: '127.0.0.1', servername: 'localhost', ...options });
  await once(client, 'secureConnect').finally(() => front.close());
  client.end().resume();
  return hello as TlsClientHelloMessage;
}

/** Every list of the hello, with its GREASE positions. */
function layout({ cipherSuites, extensions }: TlsClientHelloMessage): string {
  const lists = extensions
    .filter(({ id }) => [10, 11, 13, 43].includes(id))
    .map(({ data }) => data);
  const shares = extensions.find(({ id }) => id === 51)?.data;
  const all = [cipherSuites, extensions.map(({ id }) => id), lists, shares];
  return JSON.stringify(all, (_name, value) =>
    typeof value === 'number' && isGREASE(value) ? 'GREASE' : value,
  );
}

function removeOmitted(hello: TlsClientHelloMessage, unsupported: UnsupportedFeature[]): void {
  const dataOf = <T>(type: number): T => hello.extensions.find(({ id }) => id === type)?.data as T;
  for (const { kind, id } of unsupported.filter(({ effect }) => effect === 'omitted')) {
    assert.ok(!capabilities().postQuantum, `${kind} ${id} is omitted`);
    const groups = dataOf<{ groups: number[] }>(10);
    const shares = dataOf<{ entries: { group: number }[] }>(51);
    if (kind === 'group') groups.groups = groups.groups.filter((each) => each !== id);
    if (kind === 'keyShare') shares.entries = shares.entries.filter(({ group }) => group !== id);
  }
}

export function impersonationCases(folder: string): Case[] {
  const mirrored = readHelloEntries(folder).filter(({ hex }) => {
    const { legacyVersion, extensions } = parseClientHello(Buffer.from(hex, 'hex'));
    return legacyVersion >= 0x303 && !extensions.some(({ type }) => type === 41);
  });
  return mirrored.map(({ name, hex }) => ({
    name,
    async check() {
      const bytes = Buffer.from(hex, 'hex');
      const { tlsOptions, unsupported } = impersonate(bytes, { ca: fixture('ca-cert.pem') });
      const theirs = await readTlsClientHello(Readable.from([bytes], { objectMode: false }));
      removeOmitted(theirs, unsupported);
      const summary = (hello: TlsClientHelloMessage): string[] => {
        const shape = layout(hello);
        // That parser hashes GREASE among signature algorithms, which JA4 ignores.
        const schemes = hello.extensions.find(({ id }) => id === 13)?.data as {
          algorithms: number[];
        };
        schemes.algorithms = schemes.algorithms.filter((id) => !isGREASE(id));
        return [calculateJa3(hello), calculateJa4(hello), shape];
      };
      assert.deepEqual(summary(await onTheWire(tlsOptions)), summary(theirs));
    },
  }));
}
