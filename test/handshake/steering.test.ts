import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as tls from 'node:tls';
import { configureConnection, getHandshake, onClientHello, onVerifyCertificate } from 'tlscraft';
import { createRevocationList } from 'tlscraft/pki';
import { ca, fixture, identity } from '../support/fixtures';
import {
  attempt,
  captureWarnings,
  collectGarbage,
  connect,
  createServer,
  greeted,
  handshake,
  listen,
  VERSIONS,
} from '../support/tls';
import { assertCode, coded, deferred, later, overStreams } from './support';

const PRIVATE = { requestCert: true, ca: identity('stranger').cert };
const at = (servername: string, options = {}) => ({
  servername,
  checkServerIdentity: () => undefined,
  ...options,
});

function steered(
  hosts: Record<string, any>,
  options: tls.TlsOptions = {},
  wrap = (listener) => listener,
) {
  const server = createServer(options);
  onClientHello(
    server,
    wrap(
      ({ serverName }, socket) =>
        hosts[serverName] && configureConnection(socket, hosts[serverName]),
    ),
  );
  return server;
}

for (const maxVersion of VERSIONS) {
  describe(`configureConnection on ${maxVersion}`, () => {
    for (const [name, options, wrap] of [
      ['at once', {}, undefined],
      ['after a wait', {}, later],
      [
        'beside a selected context',
        {
          SNICallback: (_name, done) =>
            done(null, tls.createSecureContext({ ...identity('rsa'), ca })),
        },
        later,
      ],
    ] as const) {
      it(`asks one host's clients for a certificate from its own CAs, ${name}`, async () => {
        const warnings = captureWarnings();
        const server = steered({ private: PRIVATE }, { maxVersion, ...options }, wrap);
        let verified = 0;
        onVerifyCertificate(server, () => void verified++);
        const open = await handshake(server, at('public', identity('client')));
        assert.deepEqual([open.peer.getPeerX509Certificate(), verified], [undefined, 0]);
        assert.equal(
          (await handshake(server, at('private', identity('stranger')))).peer.authorized,
          true,
        );
        for (const client of [{}, identity('client')])
          assert.ok((await attempt(server, at('private', client))).serverError);
        assert.deepEqual(warnings, []);
      });
    }

    it('resumes a session only under the settings that it was made with', async () => {
      const hosts: any = { private: PRIVATE };
      const server = steered(hosts, { maxVersion });
      const { session: open } = await handshake(server, at('public'));
      assert.ok((await attempt(server, at('private', { session: open }))).serverError);
      hosts.public = PRIVATE;
      assert.ok((await attempt(server, at('public', { session: open }))).serverError);

      const { session } = await handshake(server, at('private', identity('stranger')));
      const { peer } = await handshake(server, at('private', { session }));
      assert.deepEqual([peer.isSessionReused(), peer.authorized], [true, true]);
      hosts.private = { ...PRIVATE, ca };
      assert.ok((await attempt(server, at('private', { session }))).serverError);
    });

    it("waives the server's demand, or only its rejection", async () => {
      const server = steered(
        { open: { requestCert: false }, lax: { rejectUnauthorized: false } },
        { maxVersion, requestCert: true },
      );
      await handshake(server, at('open'));
      assert.equal(
        (await handshake(server, at('lax', identity('stranger')))).peer.authorized,
        false,
      );
      assert.ok((await attempt(server, at('other'))).serverError);
    });
  });
}

describe('configureConnection', () => {
  it('sets versions, suites, groups and protocols by host', async () => {
    const server = steered(
      {
        old: {
          maxVersion: 'TLSv1.2',
          ciphers: 'ECDHE-ECDSA-CHACHA20-POLY1305',
          alpnProtocols: ['b', 'a'],
        },
        new: {
          minVersion: 'TLSv1.3',
          ciphers: 'TLS_CHACHA20_POLY1305_SHA256',
          groups: ['P-384'],
          alpnProtocols: [],
        },
        modern: { ciphers: 'TLS_AES_128_GCM_SHA256' },
      },
      { ALPNProtocols: ['a'], ecdhCurve: 'X25519' },
    );
    const negotiated = async (host: string) => {
      const { peer } = await handshake(server, at(host, { ALPNProtocols: ['a', 'b'] }));
      const { version, cipherSuite, group } = getHandshake(peer);
      return [version, cipherSuite, group, peer.alpnProtocol];
    };
    assert.deepEqual(await negotiated('old'), [0x303, 0xcca9, 29, 'b']);
    assert.deepEqual(await negotiated('new'), [0x304, 0x1303, 24, false]);
    assert.deepEqual(await negotiated('other'), [0x304, 0x1302, 29, 'a']);
    for (const host of ['new', 'modern'])
      assert.ok((await attempt(server, at(host, { maxVersion: 'TLSv1.2' }))).serverError);
  });

  it("keeps the server's demand for CRLs, and takes the host's", async () => {
    const issuing = { issuer: ca, signingKey: fixture('ca-key.pem') };
    const empty = String(await createRevocationList(issuing));
    const { serialNumber } = new X509Certificate(identity('client').cert);
    const revoking = String(
      await createRevocationList({ ...issuing, revoked: [{ serialNumber }] }),
    );
    const server = steered(
      { none: { ca }, clear: { ca, crl: empty }, revoked: { ca, crl: revoking } },
      { crl: empty, requestCert: true, rejectUnauthorized: false },
    );
    const errors: unknown[] = [];
    for (const host of ['none', 'clear', 'revoked'])
      errors.push((await handshake(server, at(host, identity('client')))).peer.authorizationError);
    assert.deepEqual(errors, ['UNABLE_TO_GET_CRL', null, 'CERT_REVOKED']);
  });

  it('fails the connection on a bad setting, even if the listener catches that', async () => {
    const settings = [
      { requestCerts: true },
      { ciphers: 'NONE' },
      { ciphers: 'TLS_NONE' },
      { groups: 'none' },
      { ca: [] },
      { ca: 'text' },
      { crl: '' },
      { minVersion: 'SSLv3' },
    ];
    for (const each of settings) {
      const server = createServer();
      onClientHello(server, (_hello, socket) =>
        assert.throws(() => configureConnection(socket, each as any)),
      );
      const { serverError, clientError } = await attempt(server);
      assertCode(serverError, 'INVALID_ARG_VALUE');
      assert.ok(clientError);
    }
    const server = steered(
      { localhost: { alpnProtocols: ['a'] } },
      { ALPNCallback: () => undefined },
    );
    assert.match((await attempt(server)).serverError.message, /ALPNCallback/);
  });

  it('does nothing once the time has run out', async () => {
    const server = createServer();
    const { callback, called } = deferred();
    onClientHello(server, callback, { timeout: 5 });
    assertCode((await attempt(server)).serverError, 'TIMEOUT');
    await collectGarbage();
    configureConnection((await called)[1], { ...PRIVATE, alpnProtocols: ['a'] });
  });

  it('throws once the hello is answered, and on a client', async () => {
    const { peer, client } = await handshake(steered({}));
    for (const socket of [peer, client])
      assert.throws(() => configureConnection(socket, {}), coded('INVALID_STATE'));
  });

  it('takes HTTP/2 from one host, and works over a JavaScript stream', async () => {
    const server = http2.createSecureServer({ ...identity(), allowHTTP1: true });
    onClientHello(server, ({ serverName }, socket) =>
      configureConnection(socket, serverName === 'old' ? { alpnProtocols: ['http/1.1'] } : {}),
    );
    for (const [host, protocol] of [
      ['old', 'http/1.1'],
      ['new', 'h2'],
    ]) {
      const client = connect(await listen(server), at(host, { ALPNProtocols: ['h2', 'http/1.1'] }));
      await once(client, 'secureConnect');
      assert.equal(client.alpnProtocol, protocol);
    }
    assert.ifError(
      await greeted(
        overStreams(steered({ private: PRIVATE }), at('private', { ca, ...identity('stranger') })),
      ),
    );
  });
});
