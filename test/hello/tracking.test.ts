import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import express from 'express';
import fastify from 'fastify';
import { calculateJa3, calculateJa4, readTlsClientHello } from 'read-tls-client-hello';
import { Readable } from 'node:stream';
import {
  getClientHello,
  onClientHello,
  parseClientHello,
  TlsAlert,
  trackClientHellos,
} from 'tlscraft';
import { externalKey, serverWith } from '../keys/support';
import { browse } from '../support/browser';
import { afterTest } from '../support/cleanup';
import { ca, fixturePath, identity } from '../support/fixtures';
import { needs, succeed } from '../support/programs';
import {
  assertAlert,
  attempt,
  clientContext,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  HOST,
  httpsGet,
  listen,
  nextOutcome,
  tap,
  VERSIONS,
} from '../support/tls';
import { groups, helloWith, schemes, sni, toRecords, versions } from './support';

const nameOf = (request) => getClientHello(request.socket)?.serverName;

/** Sends raw bytes, and returns the reply and the server's outcome. */
async function send(server, bytes: Buffer) {
  const outcome = nextOutcome(server);
  const socket = net.connect(await listen(server), HOST).end(bytes);
  return { reply: await buffer(socket), ...(await outcome) };
}

describe('trackClientHellos', () => {
  it('gives both sides the first hello on the wire, also after a retry', async () => {
    const server = createServer(FORCE_RETRY);
    const secureContext = clientContext();
    trackClientHellos(server);
    trackClientHellos(secureContext);
    const { port, sent } = await tap(await listen(server));
    const outcome = nextOutcome(server);
    const client = connect(port, { secureContext });
    assert.equal(getClientHello(client), undefined);
    assert.ifError(await greeted(client));
    for (const socket of [client, (await outcome).peer]) {
      assert.deepEqual(getClientHello(socket)!.raw, parseClientHello(sent()).raw);
    }
  });

  it('works under http2, Express and Fastify', async () => {
    const app = fastify({ https: identity() }).get('/', async (request) => nameOf(request));
    await app.ready();
    const servers = [
      app.server,
      https.createServer(
        identity(),
        express().get('/', (req, res) => res.send(nameOf(req))),
      ),
    ];
    for (const server of servers) {
      trackClientHellos(server);
      assert.equal(await httpsGet(await listen(server)), 'localhost');
    }
    const server = http2.createSecureServer(identity(), (req, res) => res.end(nameOf(req)!));
    trackClientHellos(server);
    const session = http2.connect(`https://${HOST}:${await listen(server)}`, {
      ca,
      servername: 'localhost',
    });
    afterTest(() => session.destroy());
    assert.equal(await text(session.request()), 'localhost');
  });

  it('works inside SNICallback, and for a failed handshake', async () => {
    let seen;
    const server = createServer({
      SNICallback(this: any, _name, done) {
        seen = getClientHello(this)!.serverName;
        done(new Error('no such host'));
      },
    });
    trackClientHellos(server);
    const { peer } = await attempt(server);
    assert.deepEqual([seen, getClientHello(peer)!.serverName], ['localhost', 'localhost']);
    const old = await send(server, toRecords(helloWith([sni('old')], { legacyVersion: 0x301 }), 3));
    assert.deepEqual(
      [old.serverError.code, getClientHello(old.peer)!.serverName],
      ['ERR_SSL_UNSUPPORTED_PROTOCOL', 'old'],
    );
  });

  it('gives undefined for rubbish, a malformed hello, and after removal', async () => {
    const server = createServer();
    const registration = trackClientHellos(server);
    for (const bytes of [
      Buffer.from('GET / HTTP/1.1\r\n\r\n'),
      toRecords(helloWith([sni('a'), sni('b')])),
    ]) {
      assert.equal(getClientHello((await send(server, bytes)).peer), undefined);
    }
    registration.remove();
    assert.equal(getClientHello((await handshake(server)).peer), undefined);
  });

  const clients = {
    curl: (port) =>
      succeed('curl', [
        '-sS',
        '--noproxy',
        '*',
        '--cacert',
        fixturePath('ca-cert.pem'),
        `https://localhost:${port}`,
      ]),
    'gnutls-cli': (port) =>
      succeed(
        'gnutls-cli',
        ['--x509cafile', fixturePath('ca-cert.pem'), '-p', `${port}`, 'localhost'],
        { input: 'GET / HTTP/1.0\r\n\r\n' },
      ),
    chromium: (port) => browse(`https://localhost:${port}`),
  };
  for (const [program, visit] of Object.entries(clients)) {
    it(`fingerprints ${program} as another parser does`, async function () {
      needs(this, program, 'certutil');
      const server = https.createServer(identity(), (req, res) =>
        res.end(`<p>${getClientHello(req.socket)!.raw.toString('hex')}.`),
      );
      trackClientHellos(server);
      const { port, sent } = await tap(await listen(server));
      const raw = Buffer.from(/p(?:>|&gt;)(\w+)\./.exec(await visit(port))![1], 'hex');
      assert.ok(sent().includes(raw));
      const theirs = await readTlsClientHello(
        Readable.from([toRecords(raw)], { objectMode: false }),
      );
      // The other parser hashes GREASE among signature algorithms, against the specification.
      const schemes: any = theirs.extensions.find(({ id }) => id === 13)!.data;
      schemes.algorithms = schemes.algorithms.filter((id) => (id & 0x0f0f) !== 0x0a0a);
      const { ja3, ja4 } = parseClientHello(raw);
      assert.deepEqual([ja3, ja4], [calculateJa3(theirs), calculateJa4(theirs)]);
    });
  }
});

describe('onClientHello', () => {
  for (const maxVersion of VERSIONS) {
    it(`refuses with the chosen alert before SNI and any signature on ${maxVersion}`, async () => {
      const calls: string[] = [];
      const key = externalKey('server', 'signSync', { signSync: () => calls.push('sign') });
      const server = serverWith(key, 'server', {
        maxVersion,
        SNICallback: () => calls.push('sni'),
      });
      const alert = new TlsAlert('access_denied');
      onClientHello(server, () => {
        throw alert;
      });
      const { port, packets } = await tap(await listen(server));
      const outcome = nextOutcome(server);
      assertAlert(await greeted(connect(port)), 'access_denied');
      const { serverError, peer } = await outcome;
      assert.deepEqual(
        [serverError.cause, getClientHello(peer)!.serverName, calls],
        [alert, 'localhost', []],
      );
      assert.deepEqual(
        packets.filter((p) => !p.fromClient).map((p) => [...p.bytes]),
        [[21, 3, 3, 0, 2, 2, 49]],
      );
    });

    it(`also judges a client that resumes on ${maxVersion}`, async () => {
      const server = createServer({ maxVersion });
      let allowed = true;
      onClientHello(server, () => allowed);
      const { session } = await handshake(server);
      allowed = false;
      const { serverError, clientError } = await attempt(server, { session });
      assert.equal(serverError.code, 'ERR_TLSCRAFT_HELLO_REJECTED');
      assertAlert(clientError, 'handshake_failure');
    });
  }

  it('is called once across a retry, with the socket', async () => {
    const server = createServer(FORCE_RETRY);
    const sockets: unknown[] = [];
    onClientHello(server, (_hello, socket) => sockets.push(socket));
    const { peer } = await handshake(server);
    assert.ok(sockets.length === 1 && sockets[0] === peer);
  });

  it('judges a second hello that asks for another name', async () => {
    const server = createServer({ ecdhCurve: 'P-256' });
    onClientHello(server, ({ serverName }) => serverName === 'public');
    const rest = [versions(0x304), groups(23), schemes(0x403), { type: 51, data: Buffer.alloc(2) }];
    const hellos = ['public', 'secret'].map((name) =>
      toRecords(helloWith([sni(name), ...rest], { cipherSuites: [0x1301] })),
    );
    hellos[1][2] = 3;
    const { serverError, peer } = await send(server, Buffer.concat(hellos));
    assert.deepEqual(
      [serverError.code, getClientHello(peer)!.serverName],
      ['ERR_TLSCRAFT_HELLO_REJECTED', 'public'],
    );
  });

  it('never takes a rejected Promise for acceptance', async () => {
    const server = createServer();
    onClientHello(server, async () => assert.fail('too late'));
    assert.equal((await attempt(server)).serverError.code, 'ERR_TLSCRAFT_CALLBACK_FAILED');
  });

  it('lets no hello past that it cannot read', async () => {
    const server = createServer(identity('rsa'));
    onClientHello(server, () => assert.fail('called'));
    const ssl2 = Buffer.concat([
      Buffer.from('801c01030300030000001000009c', 'hex'),
      Buffer.alloc(16),
    ]);
    for (const bytes of [ssl2, toRecords(helloWith([{ type: 51, data: Buffer.of(1) }]))]) {
      const { reply, serverError } = await send(server, bytes);
      assert.deepEqual(
        [serverError.code, [...reply]],
        ['ERR_TLSCRAFT_MALFORMED_HELLO', [21, 3, 3, 0, 2, 2, 50]],
      );
    }
  });

  it('stops a client before its hello leaves', async () => {
    const secureContext = clientContext();
    onClientHello(secureContext, () => false);
    const { port, packets } = await tap(await listen(createServer()));
    const [error] = await once(connect(port, { secureContext }), 'error');
    await new Promise((resolve) => setTimeout(resolve, 20));
    assert.deepEqual([error.code, packets], ['ERR_TLSCRAFT_HELLO_REJECTED', []]);
  });
});
