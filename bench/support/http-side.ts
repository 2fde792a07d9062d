// The server or one client of the HTTP benchmark, driven by bench/http.ts. Arguments: name, peers' folder.
import { constants } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { ROOT } from '../../scripts/support/build';
import { memory, serveCommands } from './child';

type Fetch = (url: string) => Promise<Pick<Response, 'status' | 'arrayBuffer'>>;

const [name = '', peers = ''] = process.argv.slice(2);
const load = createRequire(join(peers, 'index.js'));
const SIZES: Record<string, number> = { '/small': 1024, '/close': 1024, '/bulk': 2 ** 22 };

/** None verifies the certificate, since the other two cannot be given a CA. */
const CLIENTS: Record<string, () => Promise<Fetch>> = {
  tlscraft: async () =>
    (await import('tlscraft/http')).createClient({ profile: 'chrome', rejectUnauthorized: false })
      .fetch,
  async impit() {
    const client = new (load('impit').Impit)({ browser: 'chrome', ignoreTlsErrors: true });
    return (url) => client.fetch(url);
  },
  async 'wreq-js'() {
    const session = await load('wreq-js').createSession({ insecure: true });
    return (url) => session.fetch(url);
  },
};

let fetchers: Fetch[] = [];

const commands = {
  async listen(): Promise<number> {
    const fixture = (file: string): Buffer => readFileSync(join(ROOT, 'test', 'fixtures', file));
    const body = Buffer.alloc(2 ** 22, 'x');
    const options = {
      key: fixture('server-key.pem'),
      cert: fixture('server-cert.pem'),
      maxSessionMemory: 1000,
    };
    // Without tickets, so that every client makes full handshakes.
    const server = createSecureServer({ ...options, secureOptions: constants.SSL_OP_NO_TICKET });
    server.on('stream', (stream, { ':path': path = '' }) => {
      if (path === '/close') stream.session?.close();
      stream
        .on('error', () => {})
        .respond({ 'content-type': 'text/plain', 'content-length': SIZES[path] });
      stream.end(body.subarray(0, SIZES[path]));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  },

  /** Returns the seconds of CPU, on all threads. Each lane has a client of its own unless they `share`. */
  async request({
    url,
    count,
    lanes,
    share,
  }: {
    url: string;
    count: number;
    lanes: number;
    share: boolean;
  }): Promise<number> {
    const create = CLIENTS[name] as () => Promise<Fetch>;
    if (fetchers.length === 0)
      fetchers = await Promise.all(Array.from({ length: share ? 1 : lanes }, create));
    const [before, size] = [process.cpuUsage(), SIZES[new URL(url).pathname]];
    const lane = async (_: unknown, index: number): Promise<void> => {
      while (count-- > 0) {
        const response = await (fetchers[index % fetchers.length] as Fetch)(url);
        if ((await response.arrayBuffer()).byteLength !== size)
          throw new Error(`${name} got a wrong body`);
      }
    };
    await Promise.all(Array.from({ length: lanes }, lane));
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1e6;
  },

  memory,
};

export type HttpCommands = typeof commands;

serveCommands(commands);
