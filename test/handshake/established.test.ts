import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import {
  capabilities,
  configureContext,
  getHandshake,
  impersonate,
  onClientHello,
  onVerifyCertificate,
  requestCertificate,
  trackClientHellos,
  updateKeys,
  usePrivateKey,
} from 'tlscraft';
import { trackingServer } from '../impersonate/support';
import { externalKey } from '../keys/support';
import { ca, identity } from '../support/fixtures';
import { dissect, needs, skip } from '../support/programs';
import {
  captureWarnings,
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
} from '../support/tls';
import { trace } from '../support/trace';
import { assertCode, coded, exchange, later, overStreams } from './support';

function offering(name?: string) {
  const secureContext = clientContext(name ? identity(name) : {});
  configureContext(secureContext, { postHandshakeAuth: true });
  return { secureContext };
}

describe('requestCertificate', () => {
  it('verifies what the client has, and updates the socket', async () => {
    const server = trackingServer();
    for (const [name, valid, length, code] of [
      ['client', true, 2, undefined],
      ['stranger', false, 1, 'DEPTH_ZERO_SELF_SIGNED_CERT'],
      [undefined, false, 0, undefined],
    ] as const) {
      const { peer, client } = await handshake(server, offering(name));
      const result = await requestCertificate(peer);
      assert.deepEqual(
        [result.valid, peer.authorized, result.chain.length, result.error?.code],
        [valid, valid, length, code],
      );
      assert.equal(result.certificate?.toString(), name && identity(name).cert);
      await exchange(client, peer, 'still open');
    }
  });

  for (const [name, wrap] of [
    ['at once', (listener) => listener],
    ['after a wait', later],
  ] as const) {
    it(`follows listeners that answer ${name}`, async () => {
      const warnings = captureWarnings();
      const server = createServer();
      onVerifyCertificate(
        server,
        wrap(({ valid }) => !valid),
      );
      const { peer, client } = await handshake(server, offering('stranger'));
      const ticket = once(client, 'session');
      assert.equal((await requestCertificate(peer)).valid, true);
      assert.equal(peer.authorized, true);
      await ticket;
      await exchange(peer, client, 'still open');
      const refused = await handshake(server, offering('client'));
      await assert.rejects(requestCertificate(refused.peer), coded('CERTIFICATE_REJECTED'));
      assert.deepEqual([refused.peer.destroyed, warnings], [true, []]);
    });
  }

  it("applies a selected context's CAs and listeners on a resumed session too", async function () {
    if (process.versions.openssl.localeCompare('3.0.17', 'en', { numeric: true }) < 0)
      skip(this, 'as a client, this OpenSSL sends no certificate after a resumption');
    captureWarnings();
    const selected = tls.createSecureContext({ ...identity(), ca: identity('stranger').cert });
    const seen: boolean[] = [];
    onVerifyCertificate(selected, ({ valid }) => void seen.push(valid));
    const server = trackingServer({ SNICallback: (_name, done) => done(null, selected) });
    for (const [name, valid] of [
      ['client', false],
      ['stranger', true],
    ] as const) {
      const options = offering(name);
      const { session } = await handshake(server, options);
      const { peer } = await handshake(server, { ...options, session });
      assert.ok(peer.isSessionReused());
      for (let round = 0; round < 2; round++)
        assert.equal((await requestCertificate(peer)).valid, valid);
    }
    assert.deepEqual(seen, [false, false, true, true]);
  });

  it('gets past an upload that is not read yet, up to a limit', async () => {
    const server = https.createServer({ ...identity(), ca });
    trackClientHellos(server);
    const upload = async (size: number) => {
      const options = {
        port: await listen(server),
        host: HOST,
        method: 'POST',
        agent: false,
        ...offering('client'),
      };
      https
        .request(options)
        .on('error', () => {})
        .end(Buffer.alloc(size));
      return (await once(server, 'request'))[0];
    };
    const request = await upload(2 << 20);
    assert.equal((await requestCertificate(request)).valid, true);
    assert.equal((await text(request)).length, 2 << 20);
    await assert.rejects(requestCertificate(await upload(200 << 20)), coded('LIMIT_EXCEEDED'));
  });

  it('says why it cannot ask', async () => {
    const server = trackingServer({ ALPNProtocols: ['h2'] });
    const plain = await handshake(server);
    await assert.rejects(requestCertificate(plain.peer), coded('NOT_OFFERED'));
    await exchange(plain.client, plain.peer, 'still open');
    await assert.rejects(requestCertificate(plain.client), coded('NOT_TRACKED'));
    await assert.rejects(
      requestCertificate(plain.peer, { sginal: 1 } as any),
      coded('INVALID_ARG_VALUE'),
    );
    const old = await handshake(server, { maxVersion: 'TLSv1.2' });
    await assert.rejects(requestCertificate(old.peer), {
      ...coded('UNSUPPORTED'),
      message: /TLS 1\.3/,
    });
    const h2 = await handshake(server, { ...offering('client'), ALPNProtocols: ['h2'] });
    await assert.rejects(requestCertificate(h2.peer), {
      ...coded('UNSUPPORTED'),
      message: /HTTP\/2/,
    });
    await assert.rejects(requestCertificate(h2.client), coded('INVALID_ARG_VALUE'));
    await assert.rejects(requestCertificate(h2.peer.destroy()), coded('CLOSED'));
  });

  it('gives up on a silent client, and shares one request', async () => {
    const server = trackingServer();
    const { ladder } = trace(server);
    const { peer, client } = await handshake(server, offering('client'));
    (client as any)._handle.readStop();
    await assert.rejects(requestCertificate(peer, { timeout: 10 }), coded('TIMEOUT'));
    await assert.rejects(
      requestCertificate(peer, { signal: AbortSignal.timeout(10) }),
      coded('ABORTED'),
    );
    const results = Promise.all([requestCertificate(peer), requestCertificate(peer)]);
    (client as any)._handle.readStart();
    assert.deepEqual(
      (await results).map(({ valid }) => valid),
      [true, true],
    );
    assert.equal(ladder().match(/CertificateRequest/g)!.length, 1);
    const abandoned = requestCertificate(peer);
    client.destroy();
    assert.match(await abandoned.catch(({ code }) => code), /CLOSED|ECONNRESET|EPIPE/);
  });

  it('works in an HTTPS handler, with an asynchronous key, and over a JavaScript stream', async () => {
    const options = offering('client');
    if (capabilities().asyncSigning)
      usePrivateKey(options.secureContext, externalKey('client'), {
        cert: identity('client').cert,
      });
    const web = https.createServer({ ...identity(), ca }, async (request, response) =>
      response.end(`${(await requestCertificate(request)).valid}`),
    );
    trackClientHellos(web);
    assert.equal(await httpsGet(await listen(web), options), 'true');
    const server = trackingServer();
    const result = new Promise<any>((resolve) =>
      server.on('secureConnection', (peer) => resolve(requestCertificate(peer))),
    );
    overStreams(server, options).resume();
    assert.equal((await result).valid, true);
  });
});

describe('updateKeys', () => {
  it("changes one side's keys, or both", async () => {
    const server = createServer();
    const { ladder } = trace(server);
    const { peer, client } = await handshake(server, offering());
    const updates = () =>
      ladder()
        .match(/.KeyUpdate/g)!
        .join(' ');
    updateKeys(client);
    await exchange(client, peer, 'one');
    assert.equal(updates(), '<KeyUpdate');
    updateKeys(peer, { requestPeer: true });
    updateKeys(peer);
    await exchange(peer, client, 'two');
    await exchange(client, peer, 'three');
    assert.equal(updates(), '<KeyUpdate >KeyUpdate >KeyUpdate <KeyUpdate');
  });

  it('loses nothing in the middle of a transfer over a JavaScript stream', async () => {
    const server = trackingServer();
    const outcome = nextOutcome(server);
    const client = overStreams(server, offering());
    await greeted(client);
    const { peer } = await outcome;
    let size = 0;
    peer.on('data', (data) => ((size += data.length), updateKeys(peer)));
    for (let round = 0; round < 10; round++) {
      client.write(Buffer.alloc(100_000));
      updateKeys(client, { requestPeer: true });
    }
    client.end();
    await once(peer, 'end');
    assert.equal(size, 1_000_000);
  });

  it('still sends the reply to a peer that has stopped sending', async () => {
    const { peer, client } = await handshake(
      trackingServer({ allowHalfOpen: true }),
      offering('client'),
    );
    const reply = text(client.end());
    await once(peer, 'end');
    await assert.rejects(requestCertificate(peer, { timeout: 0 }), coded('CLOSED'));
    updateKeys(peer);
    updateKeys(peer);
    peer.end('reply');
    assert.equal(await reply, 'reply');
  });

  it('closes a socket whose peer has gone, though only its own messages found that out', async () => {
    const { peer, client } = await handshake(trackingServer({ allowHalfOpen: true }));
    client.destroy();
    await once(peer, 'end');
    // The first write draws a reset, and the second fails.
    for (let round = 0; round < 2; round++) await sleep(10, updateKeys(peer));
    await new Promise((resolve) => peer.on('close', resolve).end('reply'));
    assert.equal(peer.writableFinished, false);
  });

  it('says why it cannot', async () => {
    const server = createServer();
    onClientHello(server, (_hello, socket) =>
      assert.throws(() => updateKeys(socket), coded('INVALID_STATE')),
    );
    const { peer, client } = await handshake(server, { maxVersion: 'TLSv1.2' });
    assert.throws(() => updateKeys(peer), coded('UNSUPPORTED'));
    assert.throws(() => updateKeys(client), coded('NOT_TRACKED'));
    assert.throws(() => updateKeys(peer, { requestPeer: 1 } as any), coded('INVALID_ARG_TYPE'));
  });
});

describe('getHandshake', () => {
  const cases = {
    'TLS 1.3 after a retry': [
      { ...FORCE_RETRY, ciphers: 'TLS_AES_128_GCM_SHA256' },
      [0x304, 0x1301, 25, 0x403, true],
    ],
    'TLS 1.2': [
      { ...identity('rsa'), maxVersion: 'TLSv1.2', ecdhCurve: 'P-384', sigalgs: 'RSA+SHA384' },
      [0x303, 0xc02f, 24, 0x501, false],
    ],
    'a key exchange by RSA': [
      { ...identity('rsa'), maxVersion: 'TLSv1.2', ciphers: 'AES128-GCM-SHA256' },
      [0x303, 0x9c, undefined, undefined, false],
    ],
  } as const;
  for (const [name, [options, expected]] of Object.entries(cases)) {
    it(`reports ${name} alike on both sides`, async () => {
      const server = trackingServer(options);
      const { peer, client, session } = await handshake(server, offering());
      const summary = getHandshake(client);
      const { version, cipherSuite, group, signatureScheme, helloRetry, resumed, peerChain, ech } =
        summary;
      assert.deepEqual([version, cipherSuite, group, signatureScheme, helloRetry], expected);
      assert.deepEqual(
        [resumed, ech, peerChain[0].raw],
        [false, 'none', client.getPeerCertificate().raw],
      );
      assert.deepEqual(getHandshake(peer), { ...summary, peerChain: [] });
      const again = getHandshake((await handshake(server, { ...offering(), session })).client);
      assert.deepEqual([again.resumed, again.signatureScheme], [true, undefined]);
    });
  }

  it('gives the JA3S that tshark does', async function () {
    needs(this, 'tshark', 'text2pcap');
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'] as const) {
      const { port, packets } = await tap(await listen(createServer({ maxVersion })));
      const client = connect(port, impersonate('chrome', { ca }).tlsOptions);
      await greeted(client);
      const { serverHello, ech } = getHandshake(client);
      assert.deepEqual(await dissect(packets, 'tls.handshake.type == 2', ['tls.handshake.ja3s']), [
        [serverHello.ja3s],
      ]);
      assert.equal(
        serverHello.ja3s,
        createHash('md5').update(serverHello.ja3sString).digest('hex'),
      );
      assert.equal(ech, 'grease');
    }
  });

  it('says when there is nothing to report', async () => {
    const server = createServer();
    let early;
    onClientHello(server, (_hello, socket) =>
      assert.throws(
        () => getHandshake(socket),
        (error) => Boolean((early = error)),
      ),
    );
    const { client } = await handshake(server);
    assertCode(early, 'INVALID_STATE');
    assert.throws(() => getHandshake(client), coded('NOT_TRACKED'));
  });
});
