// Records the visit of a real client, and makes the same requests with ours.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { AddressInfo, Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { getClientHello, trackClientHellos, type ClientHello } from 'tlscraft';
import { createClient, type ClientOptions } from 'tlscraft/http';
import { CookieJar } from 'tough-cookie';
import {
  answerProbe,
  LAST_PROBE,
  PROBE_COOKIES,
  PROBE_HEADER,
  PROBE_MARKUP,
  PROBE_PATH,
  PROBES,
} from '../../lib/http/fingerprint/probes';
import { createRecordingServer, type Recording } from '../../lib/http/fingerprint/recording';
import { withBrowser } from './browsers';
import { ROOT } from './build';

export const BROWSERS = ['chromium', 'firefox-esr'] as const;
export type Visitor = (typeof BROWSERS)[number] | 'curl' | 'java' | 'okhttp' | 'go';

const fixturePath = (name: string): string => join(ROOT, 'test', 'fixtures', name);
const ca = readFileSync(fixturePath('ca-cert.pem'), 'utf8');
export const OKHTTP_JARS = ['okhttp', 'okio'].map((name) => `/usr/share/java/${name}.jar`);

/** A client that is no browser makes a GET, and then a POST with each of these sets of headers. */
const COOKIE = PROBE_COOKIES.map((cookie) => cookie.split(';')[0]).join('; ');
const POSTS: [string, string][][] = [
  [['Content-Type', 'text/plain']],
  [
    [PROBE_HEADER, '1'],
    ['Authorization', 'probe'],
    ['Content-Type', 'text/plain'],
    ['Cookie', COOKIE],
  ],
  [
    ['Content-Type', 'text/plain'],
    ['Authorization', 'probe'],
    [PROBE_HEADER, '1'],
    ['Cookie', COOKIE],
  ],
];

const DOTTED_HOST = 'www.example.test';

async function runProgram(visitor: Visitor, url: string): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-visitor-'));
  const env = { PATH: process.env.PATH, HOME: folder, SSL_CERT_FILE: fixturePath('ca-cert.pem') };
  const run = (command: string, args: string[]): Promise<unknown> =>
    promisify(execFile)(command, args, { env, cwd: folder });
  const posts = POSTS.map((headers) => headers.map((header) => header.join(': ')));
  const source = (name: string): string => join(__dirname, 'visitors', name);
  // The JDK's sockets send no server name for a host without a dot.
  const target = visitor === 'okhttp' ? url.replace('localhost', DOTTED_HOST) : url;
  const programArguments = [target, ...posts.map((lines) => lines.join('\n'))];
  try {
    if (visitor === 'curl') {
      const common = ['--silent', '--cacert', env.SSL_CERT_FILE];
      await run('curl', [
        '-q',
        ...common,
        url,
        ...posts.flatMap((lines) => [
          '--next',
          ...common,
          `${url}post`,
          '-d',
          'hello',
          ...lines.flatMap((line) => ['-H', line]),
        ]),
      ]);
    } else if (visitor === 'go') {
      await run('go', ['run', source('visit.go'), ...programArguments]);
    } else {
      writeFileSync(join(folder, 'roots.pem'), ca);
      await run('keytool', [
        '-importcert',
        '-noprompt',
        '-keystore',
        'roots',
        '-storepass',
        'secret',
        '-file',
        'roots.pem',
      ]);
      const trust = [
        '-Djavax.net.ssl.trustStore=roots',
        '-Djavax.net.ssl.trustStorePassword=secret',
      ];
      writeFileSync(join(folder, 'hosts'), `127.0.0.1 localhost ${DOTTED_HOST}\n`);
      const program =
        visitor === 'java'
          ? [source('Jdk.java')]
          : ['-cp', OKHTTP_JARS.join(':'), source('OkHttp.java')];
      await run('java', [...trust, '-Djdk.net.hosts.file=hosts', ...program, ...programArguments]);
    }
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}

export interface RecordedVisit {
  hello: ClientHello;
  recordings: Recording[];
}

export class Recorder {
  url = '';
  private readonly sockets = new Set<Socket>();
  private visit: Partial<RecordedVisit> & { recordings: Recording[] } = { recordings: [] };
  private onLastProbe = (): void => {};
  private readonly server;

  constructor(protocol: 'h2' | 'http/1.1') {
    const identity = {
      key: readFileSync(fixturePath('server-key.pem')),
      cert: readFileSync(fixturePath('server-cert.pem')),
    };
    this.server = createRecordingServer({ ...identity, ALPNProtocols: [protocol] }, (each) => {
      const { request, response, socket, recording } = each;
      const { visit } = this;
      visit.hello ??= getClientHello(socket);
      if (!visit.recordings.includes(recording)) visit.recordings.push(recording);
      if (request.url === LAST_PROBE) response.on('finish', this.onLastProbe);
      if (answerProbe(each)) return;
      response.setHeader('content-type', 'text/html');
      request
        .resume()
        .on('end', () =>
          response.end(`<!doctype html><link rel="icon" href="data:,">${PROBE_MARKUP}`),
        );
    });
    trackClientHellos(this.server.on('connection', (socket: Socket) => this.sockets.add(socket)));
  }

  async listen(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `https://localhost:${(this.server.address() as AddressInfo).port}/`;
    return this;
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  record(visitor: Visitor, flags?: string[]): Promise<RecordedVisit> {
    return this.during(() =>
      visitor === 'chromium' || visitor === 'firefox-esr'
        ? withBrowser(
            visitor,
            this.url,
            new Promise<void>((resolve) => (this.onLastProbe = resolve)),
            { root: ca, flags },
          )
        : runProgram(visitor, this.url),
    );
  }

  /** The requests that `visitor` makes, but for a browser's last, whose form has a random boundary. */
  replay(visitor: Visitor, options: ClientOptions): Promise<RecordedVisit> {
    const client = createClient({ ...options, ca, cookies: new CookieJar() });
    const requests = (BROWSERS as readonly string[]).includes(visitor)
      ? PROBES.map(
          ([name, init]) =>
            [new URL(PROBE_PATH + name, this.url), { ...init, kind: 'fetch' }] as const,
        )
      : POSTS.map(
          (headers) => [`${this.url}post`, { method: 'POST', body: 'hello', headers }] as const,
        );
    return this.during(async () => {
      for (const [url, init] of [[this.url, {}] as const, ...requests])
        await (await client.fetch(url, init)).text();
      await client.close();
    });
  }

  private async during(action: () => Promise<unknown>): Promise<RecordedVisit> {
    const visit = (this.visit = { recordings: [] } as typeof this.visit);
    await action();
    return visit as RecordedVisit;
  }
}
