import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as net from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import {
  addCustomExtension,
  capabilities,
  constants,
  getPeerExtensions,
  impersonate,
  onClientHello,
  onVerifyCertificate,
  TlsAlert,
  usePrivateKey,
} from 'tlscraft';
import { CH, EE, SH12, TYPE } from '../extensions/support';
import { externalKey } from '../keys/support';
import { ca, identity } from '../support/fixtures';
import { inChild, PRELUDE } from '../support/programs';
import {
  assertAlert,
  attempt,
  clientContext,
  collectGarbage,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  HOST,
  listen,
  nextOutcome,
  tap,
  VERSIONS,
  withSecondAddress,
} from '../support/tls';
import { assertCode, CALLBACKS, deferred, later, overStreams, waitingPair } from './support';

const deny = () => Promise.reject(new TlsAlert('access_denied'));
const REFUSALS = {
  onClientHello: ['HELLO_REJECTED', 'handshake_failure'],
  onVerifyCertificate: ['CERTIFICATE_REJECTED', 'bad_certificate'],
  parse: ['EXTENSION_REJECTED', 'decode_error'],
};

for (const kind of Object.keys(CALLBACKS)) {
  for (const side of ['server', 'client']) {
    for (const maxVersion of VERSIONS) {
      const pair = (callback, options = {}) =>
        waitingPair(kind, side, callback, { maxVersion, ...options });
      const errorsOf = async ({ server, secureContext }) => {
        const { serverError, clientError } = await attempt(server, { secureContext });
        return side === 'server' ? [serverError, clientError] : [clientError, serverError];
      };
      // A client that refuses its own hello has sent nothing.
      const sendsAlert = kind !== 'onClientHello' || side === 'server';

      describe(`${kind} that waits on a ${maxVersion} ${side}`, () => {
        it('lets nothing move until it settles, and loses nothing', async () => {
          const { callback, called, answer } = deferred();
          const { server, secureContext } = pair(callback);
          const events: string[] = [];
          server.on('secureConnection', () => events.push('server'));
          const outcome = nextOutcome(server);
          const client = connect(await listen(server), { secureContext });
          for (const name of ['session', 'data']) client.on(name, () => events.push(name));
          client.on('secureConnect', () => side === 'client' && events.push(side));
          client.write('early');
          await called;
          await sleep(30);
          assert.deepEqual(events, []);
          const received = outcome.then(({ peer }) => once(peer, 'data'));
          answer();
          assert.ifError(await greeted(client));
          assert.equal(String((await received)[0]), 'early');
          assert.ok(
            events.includes('session') && client.authorized && (await outcome).peer.authorized,
          );
        });

        it('refuses with false, or with the alert that it rejects with', async () => {
          for (const [callback, reason, alert] of [
            [later(() => false), ...REFUSALS[kind]],
            [later(deny), 'CALLBACK_FAILED', 'access_denied'],
          ]) {
            const [own, peers] = await errorsOf(pair(callback));
            assertCode(own, reason);
            if (sendsAlert) assertAlert(peers, alert);
          }
        });

        it('times out', async () => {
          assertCode((await errorsOf(pair(deferred().callback, { timeout: 20 })))[0], 'TIMEOUT');
        });

        it('goes through a retry, a resumption and a Promise that is already settled', async () => {
          for (const callback of [
            later(),
            () => Promise.resolve(),
            () => ({ then: (resolve) => resolve() }),
          ]) {
            const { server, secureContext } = pair(
              callback,
              maxVersion === 'TLSv1.3' && FORCE_RETRY,
            );
            const { session } = await handshake(server, { secureContext });
            assert.ok(
              (await handshake(server, { secureContext, session })).client.isSessionReused(),
            );
          }
        });

        it('works over JavaScript streams, and beside asynchronous keys', async () => {
          const { server, secureContext } = pair(later());
          for (const coalesce of [false, true])
            assert.ifError(await greeted(overStreams(server, { secureContext }, coalesce)));
          if (!capabilities().asyncSigning) return;
          usePrivateKey(server, externalKey(), { cert: identity().cert });
          usePrivateKey(secureContext, externalKey('client'), { cert: identity('client').cert });
          await handshake(server, { secureContext });
          assert.ifError(await greeted(overStreams(server, { secureContext })));
        });

        it('frees a socket that is destroyed in mid-wait, though the Promise lives on', async () => {
          const forever = new Promise(() => {});
          let waiting: WeakRef<tls.TLSSocket> | undefined;
          const { server, secureContext } = pair((...args) => {
            waiting = new WeakRef(args.at(-1).socket ?? args.at(-1));
            setTimeout(() => waiting!.deref()!.destroy(), 5);
            return forever;
          });
          const port = await listen(server);
          await new Promise(
            (resolve) =>
              void tls
                .connect({ port, host: HOST, secureContext })
                .on('error', () => {})
                .on('close', resolve)
                .resume(),
          );
          for (let round = 0; round < 10 && waiting!.deref(); round++) await collectGarbage();
          assert.ok(!waiting!.deref());
          assert.ok(forever);
        });
      });
    }
  }
}

for (const maxVersion of VERSIONS) {
  describe(`callbacks that wait on ${maxVersion}`, () => {
    it('accept a faulty chain on both sides, which then resumes as accepted', async () => {
      const server = createServer({ ...identity('stranger'), requestCert: true, maxVersion });
      const secureContext = clientContext(identity('stranger'));
      for (const target of [server, secureContext])
        onVerifyCertificate(
          target,
          later(() => true),
        );
      const options = { secureContext, checkServerIdentity: () => undefined };
      const first = await handshake(server, options);
      const second = await handshake(server, { ...options, session: first.session });
      assert.ok(second.client.isSessionReused());
      for (const { client, peer } of [first, second])
        assert.deepEqual([client.authorized, peer.authorized], [true, true]);
    });

    it('keep a bad verdict with undefined, also in the ticket', async () => {
      const server = createServer({ requestCert: true, rejectUnauthorized: false, maxVersion });
      onVerifyCertificate(server, later());
      const first = await handshake(server, identity('stranger'));
      const second = await handshake(server, { session: first.session });
      assert.deepEqual(
        [first.peer.authorized, second.peer.isSessionReused(), second.peer.authorized],
        [false, true, false],
      );

      const secureContext = clientContext();
      onVerifyCertificate(secureContext, later());
      const { clientError } = await attempt(createServer({ ...identity('stranger'), maxVersion }), {
        secureContext,
      });
      assert.match(clientError.code, /SELF_SIGNED|UNABLE_TO/);
    });

    it('check a resumed session', async () => {
      const server = createServer({ requestCert: true, maxVersion });
      onVerifyCertificate(
        server,
        later(({ resumed }) => !resumed),
        { resumed: true },
      );
      const { session } = await handshake(server, identity('client'));
      const { serverError, clientError } = await attempt(server, { session });
      assertCode(serverError, 'CERTIFICATE_REJECTED');
      assert.ok(clientError);
    });

    for (const [name, wrap] of [
      [
        'an async function',
        (lookUp) =>
          async (...args) =>
            lookUp(...args),
      ],
      ['a plain function', (lookUp) => lookUp],
    ] as const) {
      it(`let add answer with what ${name} looked up, also on resumption`, async () => {
        const server = createServer({ maxVersion });
        const found = new WeakMap();
        const context = CH | SH12 | EE;
        onClientHello(
          server,
          later((_hello, socket) => void found.set(socket, 'hello')),
        );
        addCustomExtension(server, {
          extensionType: TYPE,
          context,
          parse: wrap((_type, _message, data, { socket }) =>
            sleep(5).then(() => void found.set(socket, `${found.get(socket)} ${data}`)),
          ),
          add: (_type, _message, { socket }) => Buffer.from(found.get(socket)),
        });
        const secureContext = clientContext();
        addCustomExtension(secureContext, {
          extensionType: TYPE,
          context,
          data: Buffer.from('token'),
        });
        const first = await handshake(server, { secureContext });
        const second = await handshake(server, { secureContext, session: first.session });
        assert.ok(second.client.isSessionReused());
        for (const { client, peer } of [first, second]) {
          assert.equal(String(getPeerExtensions(client)[0].data), 'hello token');
          assert.equal(getPeerExtensions(peer).length, 1);
        }
      });
    }

    it("come before SNICallback, resumeSession and a selected context's own listener", async () => {
      const order: string[] = [];
      const selected = tls.createSecureContext({ ...identity('rsa'), ca });
      onVerifyCertificate(
        selected,
        later(() => void order.push('verify')),
      );
      const server = createServer({
        maxVersion,
        requestCert: true,
        SNICallback: (_name, done) => (order.push('SNI'), done(null, selected)),
      });
      server.on('resumeSession', (_id, done) => (order.push('session'), done(null, null)));
      for (const name of ['first', 'second'])
        onClientHello(
          server,
          later(() => void order.push(name)),
        );
      await handshake(server, identity('client'));
      assert.deepEqual(order, ['first', 'second', 'session', 'SNI', 'verify']);
    });

    it('keep a client from signing for a server that it then refuses', async () => {
      const secureContext = clientContext();
      const key = externalKey('client', 'signSync', { signSync: () => assert.fail('signed') });
      usePrivateKey(secureContext, key, { cert: identity('client').cert });
      onVerifyCertificate(
        secureContext,
        later(() => false),
      );
      const { clientError } = await attempt(createServer({ maxVersion, requestCert: true }), {
        secureContext,
      });
      assertCode(clientError, 'CERTIFICATE_REJECTED');
    });
  });
}

describe('callbacks that wait', () => {
  it("keep all that a client sends and ends with during the server's verification", async () => {
    for (const streams of [false, true]) {
      const server = tls.createServer({ ...identity(), ca, requestCert: true });
      onVerifyCertificate(server, () => sleep(50));
      const received = once(server, 'secureConnection').then(([peer]) => text(peer));
      const options = { ...identity('client'), ca };
      const client = streams
        ? overStreams(server, options)
        : connect(await listen(server), options);
      const message = 'x'.repeat(streams ? 10 : 8 << 20);
      client.resume().on('secureConnect', () => client.end(message));
      assert.equal((await received).length, message.length);
    }
  });

  it('end a handshake whose peer floods it', async () => {
    const server = createServer();
    onClientHello(server, deferred().callback);
    const { port, sent } = await tap(await listen(createServer()));
    await greeted(connect(port));
    const outcome = nextOutcome(server);
    const hello = sent().subarray(0, 5 + sent().readUInt16BE(3));
    net
      .connect(await listen(server), HOST)
      .on('error', () => {})
      .write(Buffer.concat([hello, Buffer.alloc(4 << 20)]));
    assertCode((await outcome).serverError, 'LIMIT_EXCEEDED');
  });

  it("hold an impersonating client's hello, and send none that is refused", async () => {
    const { tlsOptions } = impersonate('chrome', { ca });
    const answers = [false, undefined];
    onClientHello(
      tlsOptions.secureContext,
      later(() => answers.shift()),
    );
    const { port, sent } = await tap(await listen(createServer()));
    assertCode(await greeted(connect(port, tlsOptions)), 'HELLO_REJECTED');
    assert.equal(sent().length, 0);
    assert.ifError(await greeted(connect(port, tlsOptions)));
  });

  it('fail a resumed handshake whose add cannot wait for a plain parse, once', async () => {
    const server = createServer();
    const secureContext = clientContext();
    const answers = [undefined, Promise.resolve()];
    CALLBACKS.parse(secureContext, clientContext(), () => {});
    addCustomExtension(server, {
      extensionType: TYPE,
      context: CH | EE,
      parse: () => answers.shift(),
      add: () => Buffer.of(1),
    });
    const { session } = await handshake(server, { secureContext });
    assertCode((await attempt(server, { secureContext, session })).serverError, 'INVALID_STATE');
    await handshake(server, { secureContext, session });
  });

  it('respect restriction flags, and work in the messages after the hellos', async () => {
    const server = createServer({ requestCert: true });
    const secureContext = clientContext(identity('client'));
    const seen: number[] = [];
    const {
      SSL_EXT_TLS1_3_CERTIFICATE: certificate,
      SSL_EXT_TLS1_3_CERTIFICATE_REQUEST: request,
      SSL_EXT_TLS1_3_NEW_SESSION_TICKET: ticket,
    } = constants;
    for (const target of [server, secureContext]) {
      addCustomExtension(target, {
        extensionType: TYPE,
        context: CH | request | certificate | ticket,
        data: Buffer.of(1),
        parse: later((_type, message) => void seen.push(message)),
      });
      addCustomExtension(target, {
        extensionType: TYPE + 1,
        context: CH | constants.SSL_EXT_TLS1_2_AND_BELOW_ONLY,
        parse: later(() => false),
      });
    }
    await handshake(server, { secureContext });
    assert.deepEqual([...new Set(seen)], [CH, request, certificate, ticket]);
  });

  it('judge a certificate that a renegotiation asks for', async () => {
    const server = createServer({ maxVersion: 'TLSv1.2', secureOptions: 0x10000 });
    onClientHello(server, later());
    onVerifyCertificate(
      server,
      later(() => true),
    );
    const { peer } = await handshake(server, identity('stranger'));
    assert.ifError(
      await new Promise((resolve) => peer.renegotiate({ requestCert: true }, resolve)),
    );
    assert.equal(peer.authorized, true);
  });

  it("run in the socket's AsyncLocalStorage after one that waited, and leave keylog working", async () => {
    const storage = new AsyncLocalStorage();
    const secureContext = clientContext(identity('client'));
    const server = createServer({ requestCert: true });
    const stores: unknown[] = [];
    const lines: string[] = [];
    server.on('keylog', (line) => lines.push(String(line)));
    onVerifyCertificate(server, later());
    onVerifyCertificate(secureContext, later());
    onVerifyCertificate(secureContext, () => void stores.push(storage.getStore()));
    await storage.run('mine', () => handshake(server, { secureContext }));
    assert.deepEqual([stores, lines.length], [['mine'], 5]);
  });

  it('serve a client without a name beside a session cache', async () => {
    const server = createServer().on('newSession', (_id, _session, done) => done());
    onClientHello(server, later());
    assert.equal((await handshake(server, { servername: '' })).peer.servername, false);
  });

  it('stay with a socket that tries a second address after they were removed', async () => {
    const port = await listen(createServer());
    const options = await withSecondAddress(port);
    for (const kind of ['onClientHello', 'onVerifyCertificate']) {
      const secureContext = clientContext();
      const registration = CALLBACKS[kind](
        secureContext,
        undefined,
        later(() => false),
      );
      const client = connect(port, { secureContext, ...options });
      registration.remove();
      assertCode(await greeted(client), REFUSALS[kind][0]);
    }
  });

  it('serve HTTP/2', async () => {
    const server = http2.createSecureServer(
      { ...identity(), ca, requestCert: true },
      (_request, response) => response.end('ok'),
    );
    const secureContext = clientContext(identity('client'));
    for (const target of [server, secureContext]) {
      onClientHello(target, later());
      onVerifyCertificate(target, () => sleep(20));
    }
    const session = http2.connect(`https://${HOST}:${await listen(server)}`, {
      secureContext,
      servername: 'localhost',
    });
    assert.equal(await text(session.request()), 'ok');
    session.close();
  });

  it('let a worker end in mid-wait', async () => {
    const script = `${PRELUDE}
      const { parentPort, workerData } = require('node:worker_threads');
      const server = tls.createServer({ ...identity(), ca, requestCert: true });
      const secureContext = tls.createSecureContext({ ...identity('client'), ca });
      tlscraft[workerData.kind](workerData.onServer ? server : secureContext, () => new Promise(() => parentPort.postMessage('waiting')));
      server.listen(0, host, () => tls.connect({ port: server.address().port, host, secureContext }));`;
    const output = await inChild(`
      for (const kind of ['onClientHello', 'onVerifyCertificate']) for (const onServer of [true, false]) {
        const worker = new (require('node:worker_threads').Worker)(${JSON.stringify(script)}, { eval: true, workerData: { kind, onServer } });
        console.log(...await once(worker, 'message'), await worker.terminate());
      }`);
    assert.equal(output, 'waiting 1\n'.repeat(4));
  });
});
