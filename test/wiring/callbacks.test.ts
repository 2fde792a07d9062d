import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { constants } from 'node:crypto';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import { text } from 'node:stream/consumers';
import fastify from 'fastify';
import {
  getClientHello,
  onClientHello,
  onHandshakeMessage,
  onVerifyCertificate,
  readClientHello,
  trackClientHellos,
  usePrivateKey,
} from 'tlscraft';
import { register, texts } from '../extensions/support';
import { groups, helloWith, schemes, sni, toRecords, versions } from '../hello/support';
import { externalKey, serverWith, signerOf } from '../keys/support';
import { afterTest } from '../support/cleanup';
import { ca, identity } from '../support/fixtures';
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

/** Gives the target every kind of callback. Each reports its name and its socket. */
function hearEverything(target, name: string, mode: string, hear: (name: string, socket) => void) {
  onClientHello(target, (_hello, socket) => void hear('hello', socket));
  onHandshakeMessage(target, (_message, socket) => void hear('message', socket));
  onVerifyCertificate(target, (_result, socket) => void hear('verify', socket));
  register(target, {
    add: (_type, _context, { socket }) => (hear('add', socket), Buffer.of(1)),
    parse: (_type, _context, _data, { socket }) => void hear('parse', socket),
  });
  const sign = (request) => (hear('sign', request.socket), signerOf(name)(request));
  usePrivateKey(target, externalKey(name, mode, { [mode]: sign }), { cert: identity(name).cert });
}
const CALLBACKS = ['add', 'hello', 'message', 'parse', 'sign', 'verify'];

for (const maxVersion of VERSIONS) {
  describe(`callbacks on ${maxVersion}`, () => {
    for (const mode of ['sign', 'signSync']) {
      it(`see the server name and the socket's AsyncLocalStorage, with ${mode}`, async () => {
        const storage = new AsyncLocalStorage();
        const [server, secureContext] = [
          createServer({ maxVersion, requestCert: true }),
          clientContext(),
        ];
        const seen = new Set();
        const hear = (side) => (name, socket) =>
          seen.add(`${side} ${name} ${socket.servername} ${storage.getStore()}`);
        hearEverything(server, 'server', mode, hear('server'));
        hearEverything(secureContext, 'client', mode, hear('client'));
        const front = net.createServer((socket) =>
          storage.run('in', () => server.emit('connection', socket)),
        );
        const port = await listen(front);
        let session;
        for (const resumes of [false, true]) {
          const client = storage.run('out', () => connect(port, { secureContext, session }));
          assert.ifError(await greeted(client.on('session', (each) => (session = each))));
          assert.equal(client.isSessionReused(), resumes);
        }
        assert.deepEqual([...seen].sort(), [
          ...CALLBACKS.map((name) => `client ${name} localhost out`),
          ...CALLBACKS.map((name) => `server ${name} localhost in`),
        ]);
      });
    }

    it('see the name of a resumed session with no hello listener', async () => {
      const [server, secureContext] = [createServer({ maxVersion }), clientContext()];
      const names: unknown[] = [];
      register(server, {
        add: (_type, _context, { socket }: any) => void names.push(socket.servername),
      });
      register(secureContext);
      const { session } = await handshake(server, { secureContext });
      await handshake(server, { secureContext, session });
      await handshake(server, { secureContext, servername: '' });
      assert.deepEqual(names, ['localhost', 'localhost', false]);
    });

    it("may look at the peer's certificate", async () => {
      const server = createServer({ maxVersion, requestCert: true });
      const secureContext = clientContext();
      for (const target of [server, secureContext]) {
        hearEverything(target, 'chained', 'signSync', (_name, socket) => [
          socket.getPeerX509Certificate(),
          socket.getPeerCertificate(true),
        ]);
      }
      const { client, peer } = await handshake(server, { secureContext });
      for (const socket of [client, peer, client]) {
        const { subject, issuerCertificate } = socket.getPeerX509Certificate()!;
        assert.deepEqual(
          [socket.authorized, subject, issuerCertificate!.subject],
          [true, 'CN=chained', 'CN=tlscraft test intermediate'],
        );
      }
    });

    const writers = {
      'a promise': (write) => void Promise.resolve().then(write),
      'a tick': (write) => process.nextTick(write),
    };
    for (const [name, later] of Object.entries(writers)) {
      it(`send nothing in the clear from ${name}, or from Node's own callbacks`, async () => {
        for (const wait of [(done) => done(), setImmediate]) {
          for (const writer of [...CALLBACKS, 'sni', 'alpn']) {
            const written = new Set();
            const write = (from, socket) =>
              from === writer &&
              !written.has(socket) &&
              written.add(socket) &&
              socket.write('secret');
            const server = createServer({
              maxVersion,
              requestCert: true,
              SNICallback(this: any, _name, done) {
                write('sni', this);
                wait(() => done(null));
              },
              ALPNCallback(this: any) {
                write('alpn', this);
                return 'x';
              },
            });
            hearEverything(server, 'server', 'signSync', (from, socket) =>
              later(() => write(from, socket)),
            );
            const secureContext = clientContext(identity('client'));
            register(secureContext);
            const { port, packets } = await tap(await listen(server));
            const [data] = await once(
              connect(port, { secureContext, ALPNProtocols: ['x'] }),
              'data',
            );
            assert.match(String(data), /^secret/, writer);
            assert.equal(
              Buffer.concat(packets.map(({ bytes }) => bytes)).includes('secret'),
              false,
              writer,
            );
          }
        }
      });
    }

    it('are told that it is too early to renegotiate', async () => {
      const server = createServer({ maxVersion });
      let callback;
      onClientHello(
        server,
        (_hello, socket) => void socket.renegotiate({ requestCert: true }, callback),
      );
      assert.equal((await attempt(server)).serverError.code, 'ERR_TLSCRAFT_RENEGOTIATION_REFUSED');
      const told = new Promise<any>((resolve) => (callback = resolve));
      await handshake(server);
      assert.equal((await told).code, 'ERR_TLSCRAFT_RENEGOTIATION_REFUSED');
    });
  });
}

describe('onClientHello beside other callbacks', () => {
  it('runs once, before resumeSession, and a refusal keeps that from running', async () => {
    const calls: string[] = [];
    let allowed = true;
    const server = createServer({ secureOptions: constants.SSL_OP_NO_TICKET }).on(
      'resumeSession',
      (_id, done) => (calls.push('resume'), done(null, null)),
    );
    onClientHello(server, () => (calls.push('hello'), allowed));
    await handshake(server);
    allowed = false;
    assertAlert((await attempt(server)).clientError, 'handshake_failure');
    assert.deepEqual(calls, ['hello', 'resume', 'hello']);
  });

  for (const mode of ['sign', 'signSync']) {
    it(`spends no signature on a second hello that it refuses, with ${mode}`, async () => {
      let signatures = 0;
      const key = externalKey('server', mode, { [mode]: () => signatures++ });
      const server = serverWith(key, 'server', { ecdhCurve: 'X25519' });
      const sent: string[] = [];
      onClientHello(
        server,
        ({ alpnProtocols, signatureAlgorithms }) =>
          alpnProtocols.length + signatureAlgorithms.length === 1,
      );
      onHandshakeMessage(server, ({ direction, name }) => direction === 'sent' && sent.push(name));
      const hello = (share, ...ids) =>
        toRecords(
          helloWith(
            [
              sni('a'),
              versions(0x304),
              groups(29),
              schemes(...ids),
              { type: 51, data: Buffer.from(share, 'hex') },
            ],
            { cipherSuites: [0x1301] },
          ),
        );
      const hellos = [hello('0000', 0x403), hello(`0024001d0020${'09'.repeat(32)}`, 0x403, 0x804)];
      hellos[1][2] = 3;
      const outcome = nextOutcome(server);
      await once(
        net
          .connect(await listen(server), HOST)
          .end(Buffer.concat(hellos))
          .resume(),
        'close',
      );
      assert.deepEqual(
        [(await outcome).serverError.code, signatures, sent],
        ['ERR_TLSCRAFT_HELLO_REJECTED', 0, ['HelloRetryRequest', 'Alert']],
      );
    });
  }
});

describe("an SNI context's certificate", () => {
  for (const [name, options] of Object.entries({ 'one hello': {}, 'a retry': FORCE_RETRY })) {
    it(`wins over a default one of another type, with ${name}`, async () => {
      const server = createServer(options);
      trackClientHellos(server);
      server.addContext('localhost', identity('rsa'));
      assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'rsa');
    });
  }
});

describe('asking about a request', () => {
  const about = (request) => `${getClientHello(request)?.serverName} ${texts(request)}`;
  function watched(server) {
    trackClientHellos(server);
    register(server);
    const secureContext = clientContext();
    register(secureContext, { data: Buffer.from('data') });
    return secureContext;
  }

  it('works with https, also from the response and once it has finished', async () => {
    const server = https.createServer(identity());
    const secureContext = watched(server);
    const body = httpsGet(await listen(server), { secureContext } as any);
    const [request, response] = await once(server, 'request');
    await Promise.all([once(response.end(), 'close'), body]);
    assert.deepEqual([request, response].map(about), Array(2).fill('localhost data'));
  });

  it("works with HTTP/2, in a logger that asks only at the end, and with Fastify's objects", async () => {
    const app = fastify({ http2: true, https: identity() }).get('/', async () => 'ok');
    const logged = new Promise<any[]>((resolve) =>
      app.addHook('onResponse', async (...args) => resolve(args)),
    );
    await app.ready();
    const secureContext = watched(app.server);
    const session = http2.connect(`https://${HOST}:${await listen(app.server)}`, {
      secureContext,
      servername: 'localhost',
    });
    afterTest(() => session.destroy());
    await text(session.request());
    const [request, reply] = await logged;
    session.destroy();
    await once(session, 'close');
    const { raw } = request;
    assert.equal(raw.stream.session, undefined);
    assert.deepEqual(
      [request, reply, raw, raw.socket, raw.stream].map(about),
      Array(5).fill('localhost data'),
    );
  });

  it('refuses what is neither a socket nor a request', () => {
    for (const value of [undefined, null, 5, {}, { raw: 1 }, ca]) {
      assert.throws(() => getClientHello(value as any), { code: 'ERR_TLSCRAFT_INVALID_ARG_TYPE' });
    }
  });
});

describe('readClientHello behind a PROXY line', () => {
  it('finds bytes that are already buffered', async () => {
    const line = 'PROXY TCP4 192.0.2.1 192.0.2.2 1 443\r\n';
    const server = net.createServer();
    const client = net.connect(await listen(server), HOST).on('error', () => {});
    client.write(Buffer.concat([Buffer.from(line), toRecords(helloWith([sni('behind')]))]));
    const [socket] = await once(server, 'connection');
    const hello = await new Promise<any>((resolve) =>
      socket.once('readable', () => {
        socket.read(line.length);
        resolve(readClientHello(socket));
      }),
    );
    assert.equal(hello.serverName, 'behind');
  });
});
