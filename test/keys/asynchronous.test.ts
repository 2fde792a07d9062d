import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { onHandshakeMessage, usePrivateKey } from 'tlscraft';
import { CERT, CR, HELLOS, register, texts, TICKET } from '../extensions/support';
import { afterTest } from '../support/cleanup';
import { ca, identity } from '../support/fixtures';
import { stapleFor } from '../support/staple';
import { inChild, PRELUDE } from '../support/programs';
import {
  assertAlert,
  attempt,
  collectGarbage,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  HOST,
  httpsGet,
  listen,
  nextOutcome,
  streamPair,
  VERSIONS,
} from '../support/tls';
import { contextWith, externalKey, serverWith, signerOf } from './support';

for (const maxVersion of VERSIONS) {
  describe(`asynchronous signing on ${maxVersion}`, () => {
    const mutual = (options = {}) => ({
      server: serverWith(externalKey(), 'server', { maxVersion, requestCert: true, ...options }),
      secureContext: contextWith(externalKey('client'), 'client'),
    });

    it('works with ALPNCallback, OCSP, keylog and session events together', async () => {
      const { server, secureContext } = mutual({ ALPNCallback: ({ protocols }) => protocols[1] });
      const answer = await stapleFor();
      const lines = { client: [] as string[], server: [] as string[] };
      server.on('keylog', (line) => lines.server.push(String(line)));
      server.on('OCSPRequest', (cert, issuer, done) =>
        setImmediate(done, null, cert.length > 0 && issuer.length > 0 && answer),
      );
      server.on('resumeSession', (_id, done) => done(null, null));
      server.on('newSession', (_id, _data, done) => done());
      const client = connect(await listen(server), {
        secureContext,
        ALPNProtocols: ['a', 'b'],
        requestOCSP: true,
      } as any);
      client.on('keylog', (line) => lines.client.push(String(line)));
      const staple = once(client, 'OCSPResponse');
      assert.ifError(await greeted(client));
      assert.deepEqual([client.alpnProtocol, await staple], ['b', [answer]]);
      assert.equal(lines.client.length, maxVersion === 'TLSv1.3' ? 5 : 1);
      assert.deepEqual(lines.client.sort(), lines.server.sort());
    });

    for (const delay of [false, true]) {
      it(`serves an SNI context's EC key over an RSA default, ${delay ? 'later' : 'at once'}`, async () => {
        const context = contextWith(externalKey('p384'), 'p384');
        const SNICallback = (_name, done) =>
          delay ? setTimeout(done, 2, null, context) : done(null, context);
        const server = createServer({ ...identity('rsa'), maxVersion, SNICallback });
        assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'p384');
        assert.equal(
          (await handshake(server, { servername: '' })).client.getPeerCertificate().subject.CN,
          'rsa',
        );
      });
    }

    it('gives way to an ordinary SNI context', async () => {
      const server = serverWith(externalKey(), 'server', { maxVersion });
      server.addContext('localhost', identity('rsa'));
      assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'rsa');
    });

    it('resumes without a signature', async () => {
      let signatures = 0;
      const sign = async (request) => (signatures++, signerOf('server')(request));
      const server = serverWith(externalKey('server', 'sign', { sign }), 'server', { maxVersion });
      const { session } = await handshake(server);
      assert.deepEqual(
        [(await handshake(server, { session })).client.isSessionReused(), signatures],
        [true, 1],
      );
    });

    it('works with extension callbacks, and a flight larger than a record', async () => {
      const { server, secureContext } = mutual();
      const options = {
        context: HELLOS | CERT | CR | TICKET,
        add: (_type, message) => Buffer.alloc(message === CERT ? 20_000 : 1, 'x'),
        parse: () => true,
      };
      register(server, options);
      register(secureContext, options);
      const { client, peer } = await handshake(server, { secureContext });
      assert.deepEqual(
        [texts(client).length, texts(peer).length],
        maxVersion === 'TLSv1.3' ? [6, 3] : [1, 1],
      );
    });

    it('works when both sides write before the handshake, under https and http2', async () => {
      const options = { ca, maxVersion, requestCert: true };
      const answer = (req, res) => res.end(req.socket.getPeerCertificate().subject.CN);
      const { secureContext } = mutual();
      const servers = [
        https.createServer(options, answer),
        http2.createSecureServer(options, answer),
      ];
      for (const server of servers) usePrivateKey(server, externalKey(), { cert: identity().cert });
      assert.equal(await httpsGet(await listen(servers[0]), { secureContext } as any), 'client');
      const session = http2.connect(`https://${HOST}:${await listen(servers[1])}`, {
        secureContext,
      });
      afterTest(() => session.destroy());
      assert.equal(await text(session.request()), 'client');
    });

    it('works over a stream in memory', async () => {
      const { server, secureContext } = mutual();
      const [near, far] = streamPair();
      server.emit('connection', far);
      assert.ifError(await greeted(connect(0, { socket: near, secureContext })));
    });

    it('goes on when the server asks for a certificate that the key cannot sign for', async () => {
      const server = createServer({
        maxVersion,
        requestCert: true,
        rejectUnauthorized: false,
        sigalgs: 'ecdsa_secp256r1_sha256',
      });
      const { peer } = await handshake(server, {
        secureContext: contextWith(externalKey('rsa'), 'rsa'),
      });
      assert.deepEqual(peer.getPeerCertificate(), {});
    });

    it('answers 200 handshakes that wait at once, out of order', async () => {
      const waiting: (() => void)[] = [];
      const signer = signerOf('server');
      const sign = (request) =>
        new Promise((resolve) => {
          waiting.unshift(() => resolve(signer(request)));
          if (waiting.length === 200) for (const answer of waiting) answer();
        });
      const port = await listen(
        serverWith(externalKey('server', 'sign', { sign }), 'server', { maxVersion }),
      );
      const errors = await Promise.all(Array.from({ length: 200 }, () => greeted(connect(port))));
      assert.deepEqual(errors.filter(Boolean), []);
    });

    const cause = new Error('the KMS is down');
    const faults = {
      rejects: [() => Promise.reject(cause), 'CALLBACK_FAILED'],
      'returns text': [async () => 'text', 'BAD_SIGNATURE'],
      'returns nothing': [async () => Buffer.alloc(0), 'BAD_SIGNATURE'],
      'returns a megabyte': [async () => randomBytes(2 ** 20), 'BAD_SIGNATURE'],
      'uses another key': [async (request) => signerOf('client')(request), 'BAD_SIGNATURE'],
      'never answers': [() => new Promise(() => {}), 'TIMEOUT'],
    } as const;
    for (const [name, [fault, code]] of Object.entries(faults)) {
      it(`loses one connection to a signer that ${name}`, async () => {
        let sign: any = fault;
        const key = externalKey('server', 'sign', {
          sign: (request) => sign(request),
          timeout: 50,
        });
        const server = serverWith(key, 'server', { maxVersion });
        const { serverError, clientError } = await attempt(server);
        assert.equal(serverError.code, `ERR_TLSCRAFT_${code}`);
        assert.equal(serverError.cause, name === 'rejects' ? cause : undefined);
        assertAlert(clientError, 'internal_error');
        const asClient = await attempt(createServer({ maxVersion, requestCert: true }), {
          secureContext: contextWith(key),
        });
        assert.equal(asClient.clientError.code, `ERR_TLSCRAFT_${code}`);
        sign = signerOf('server');
        await handshake(server);
      });
    }

    for (const who of ['server', 'client']) {
      it(`frees a connection that the ${who} destroys in mid-signature`, async () => {
        let reference: WeakRef<object>;
        let closed;
        const client: any = {};
        const sign = async (request) => {
          reference = new WeakRef(request.socket);
          closed = new Promise((resolve) => request.socket.on('close', resolve));
          (who === 'server' ? request : client).socket.destroy();
          await closed;
          await sleep(5);
          return signerOf('server')(request);
        };
        const server = serverWith(externalKey('server', 'sign', { sign }), 'server', {
          maxVersion,
        });
        client.socket = connect(await listen(server));
        assert.ok(await greeted(client.socket));
        await closed;
        await sleep(20);
        await collectGarbage();
        assert.equal(reference!.deref(), undefined);
      });
    }
  });
}

describe('asynchronous signing', () => {
  it('lets a listener use a socket that failed while its signature was pending', async () => {
    const server = createServer({ requestCert: true });
    const secureContext = contextWith(externalKey('client'), 'client');
    const protocols = new Set();
    onHandshakeMessage(secureContext, ({ name, direction }, socket) => {
      protocols.add(socket.getProtocol());
      if (direction === 'sent' && name === 'Certificate') throw new Error('no');
    });
    const { clientError } = await attempt(server, { secureContext });
    await sleep(20);
    assert.equal(clientError.code, 'ERR_TLSCRAFT_CALLBACK_FAILED');
    assert.ok(protocols.has('TLSv1.3'));
  });

  it('signs on both sides after a HelloRetryRequest', async () => {
    const server = serverWith(externalKey(), 'server', { ...FORCE_RETRY, requestCert: true });
    const { client, peer } = await handshake(server, {
      secureContext: contextWith(externalKey('client'), 'client'),
    });
    assert.deepEqual(
      [(client.getEphemeralKeyInfo() as any).name, peer.authorized],
      ['secp521r1', true],
    );
  });

  it('serves both keys of an SNI context', async () => {
    const context = contextWith(externalKey('p384'), 'p384');
    usePrivateKey(context, externalKey('rsa'), { cert: identity('rsa').cert });
    const server = createServer();
    server.addContext('localhost', context);
    for (const [sigalgs, name] of [
      ['ecdsa_secp384r1_sha384', 'p384'],
      ['rsa_pss_rsae_sha256', 'rsa'],
    ]) {
      assert.equal(
        (await handshake(server, { sigalgs })).client.getPeerCertificate().subject.CN,
        name,
      );
    }
    const { client } = await handshake(server, {
      maxVersion: 'TLSv1.2',
      ciphers: 'ECDHE-RSA-AES128-GCM-SHA256',
    });
    assert.equal(client.getPeerCertificate().subject.CN, 'rsa');
  });

  it('drops a peer that floods a waiting handshake', async () => {
    const raw: any = {};
    const sign = () => new Promise(() => raw.socket.write(Buffer.alloc(2 ** 24)));
    const server = serverWith(externalKey('server', 'sign', { sign }));
    const outcome = nextOutcome(server);
    raw.socket = net.connect(await listen(server), HOST).on('error', () => {});
    const [near, far] = streamPair();
    far.pipe(raw.socket);
    connect(0, { socket: near }).on('error', () => {});
    assert.equal((await outcome).serverError.code, 'ERR_SSL_EXCESSIVE_MESSAGE_SIZE');
  });

  it('delivers what is written, and the end, during a signature over a stream in memory', async () => {
    const sign = async (request) => {
      request.socket.write('');
      request.socket.end('early');
      return signerOf('server')(request);
    };
    const server = tls.createServer();
    usePrivateKey(server, externalKey('server', 'sign', { sign }), { cert: identity().cert });
    const [near, far] = streamPair();
    server.emit('connection', far);
    assert.equal(await text(connect(0, { socket: near })), 'early');
  });

  it('signs again in a renegotiation', async () => {
    let signatures = 0;
    const sign = async (request) => (signatures++, signerOf('server')(request));
    const { client } = await handshake(
      serverWith(externalKey('server', 'sign', { sign }), 'server', { maxVersion: 'TLSv1.2' }),
    );
    client.renegotiate({}, () => {});
    await once(client, 'secure');
    assert.equal(signatures, 2);
  });

  it('fails one handshake when signSync throws or returns a Promise', async () => {
    const cause = new Error('no');
    const throwing = () => {
      throw cause;
    };
    const errorOf = async (signSync) =>
      (await attempt(serverWith(externalKey('server', 'signSync', { signSync })))).serverError;
    assert.equal((await errorOf(throwing)).cause, cause);
    assert.equal((await errorOf(async () => throwing())).code, 'ERR_TLSCRAFT_BAD_SIGNATURE');
  });

  it('keeps live connections, and refuses new ones, after close', async () => {
    const key = externalKey();
    const server = serverWith(key);
    const { client, peer } = await handshake(server);
    key.close();
    client.write('still here');
    assert.equal(String(await once(peer, 'data')), 'still here');
    assert.equal((await attempt(server)).serverError.code, 'ERR_TLSCRAFT_CLOSED');
    await assert.rejects(key.sign(Buffer.alloc(1)), { code: 'ERR_TLSCRAFT_CLOSED' });
    assert.throws(() => serverWith(key), { code: 'ERR_TLSCRAFT_CLOSED' });
  });

  it('lets workers be terminated while signatures are pending', async () => {
    const script = (key: string) => `${PRELUDE}
      const { parentPort } = require('node:worker_threads');
      const { cert, key: pem } = identity('rsa4096');
      const server = tls.createServer().listen(0, host, () => {
        for (let i = 0; i < 20; i++) {
          tls.connect({ port: server.address().port, host, ca }, () => parentPort.postMessage(0)).on('error', () => {});
        }
      });
      tlscraft.usePrivateKey(server, ${key}, { cert, offload: true });`;
    const keys = [
      `require('node:crypto').createPrivateKey(pem)`,
      `tlscraft.createExternalKey({ publicKey: cert, sign: () => new Promise(() => parentPort.postMessage(0)) })`,
    ];
    const output = await inChild(`
      const { Worker } = require('node:worker_threads');
      for (const script of ${JSON.stringify([...keys, ...keys].map(script))}) {
        const worker = new Worker(script, { eval: true });
        await once(worker, 'message');
        await worker.terminate();
      }
      console.log('alive');`);
    assert.equal(output, 'alive\n');
  });
});
