import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { onClientHello, onHandshakeMessage, TlsAlert } from 'tlscraft';
import { peers } from '../extensions/support';
import { contextWith, externalKey, serverWith } from '../keys/support';
import { PRELUDE, run } from '../support/programs';
import {
  assertAlert,
  attempt,
  clientContext,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  listen,
  VERSIONS,
} from '../support/tls';
import { trace } from '../support/trace';

const mirror = (ladder: string) => ladder.replace(/[<>]/g, (arrow) => (arrow === '<' ? '>' : '<'));

describe('onHandshakeMessage', () => {
  const ladders = [
    [
      FORCE_RETRY,
      '>ClientHello <HelloRetryRequest >ClientHello <ServerHello <EncryptedExtensions <CertificateRequest <Certificate <CertificateVerify <Finished >Certificate >CertificateVerify >Finished <NewSessionTicket <NewSessionTicket',
    ],
    [
      { maxVersion: 'TLSv1.2' },
      '>ClientHello <ServerHello <Certificate <ServerKeyExchange <CertificateRequest <ServerHelloDone >Certificate >ClientKeyExchange >CertificateVerify >Finished <NewSessionTicket <Finished',
    ],
  ] as const;
  for (const [options, expected] of ladders) {
    it(`gives both sides the same bytes with ${Object.values(options)}, even from a fiber`, async () => {
      const server = serverWith(externalKey(), 'server', { ...options, requestCert: true });
      const secureContext = contextWith(externalKey('client'), 'client');
      const [onServer, onClient] = [trace(server), trace(secureContext)];
      const { client, peer } = await handshake(server, { secureContext });
      assert.deepEqual([onClient.ladder(), mirror(onServer.ladder())], [expected, expected]);
      assert.deepEqual(
        onClient.messages.map(({ data }) => data),
        onServer.messages.map(({ data }) => data),
      );
      client.end(Buffer.alloc(100_000));
      await once(peer, 'close');
      assert.equal(mirror(onServer.ladder()), `${expected} >close_notify <close_notify`);
    });
  }

  it('shows the alerts of our own refusals', async () => {
    const refusing = createServer();
    onClientHello(refusing, () => {
      throw new TlsAlert('unrecognized_name');
    });
    const { server, secureContext } = peers({ parse: () => false });
    for (const [target, alert] of [
      [refusing, 'unrecognized_name'],
      [server, 'decode_error'],
    ] as const) {
      const { ladder } = trace(target);
      assertAlert((await attempt(target, { secureContext })).clientError, alert);
      assert.equal(ladder(), `<ClientHello >${alert}`);
    }
  });

  it("keeps OpenSSL's error when a listener uses crypto", async () => {
    const server = createServer({ minVersion: 'TLSv1.3' });
    onHandshakeMessage(server, () => assert.throws(() => createHash('md4')));
    assert.equal(
      (await attempt(server, { maxVersion: 'TLSv1.2' })).serverError.code,
      'ERR_SSL_UNSUPPORTED_PROTOCOL',
    );
  });

  for (const side of ['server', 'client']) {
    it(`fails the ${side} at whichever message its listener throws`, async () => {
      for (let failAt = 0; failAt < 9; failAt++) {
        const server = serverWith(externalKey(), 'server', FORCE_RETRY).on(
          'OCSPRequest',
          (_cert, _issuer, done) => done(),
        );
        const secureContext = clientContext();
        let seen = 0;
        onHandshakeMessage(side === 'server' ? server : secureContext, () =>
          assert.notEqual(seen++, failAt),
        );
        const result = await attempt(server, { secureContext, requestOCSP: true } as any);
        assert.equal(result[`${side}Error`]?.cause?.actual, failAt);
      }
    });
  }

  it('gives a rejection to the socket, and not to the process', async () => {
    const server = createServer();
    const cause = new Error('late');
    onHandshakeMessage(server, () => Promise.reject(cause));
    assert.equal((await attempt(server)).serverError.cause, cause);
  });

  it('lets a listener destroy the socket beneath, at any message', async () => {
    for (const maxVersion of VERSIONS) {
      for (let destroyAt = 0; destroyAt < 6; destroyAt++) {
        const server = createServer({ maxVersion });
        let seen = 0;
        onHandshakeMessage(
          server,
          (_message, socket: any) => seen++ === destroyAt && socket._parent.destroy(),
        );
        assert.ok(await greeted(connect(await listen(server))));
      }
    }
  });

  it("goes on beside Node's own trace", async () => {
    // Node drops what it cannot trace at once, as when a busy machine lets the pipe fill.
    const script = `${PRELUDE}
      process.stderr._handle.setBlocking(true);
      const server = tls.createServer({ ...identity(), enableTrace: true }, (socket) => socket.end()).listen(0, host, () => {
        const secureContext = tls.createSecureContext({ ca });
        tlscraft.onHandshakeMessage(secureContext, ({ name }) => name === 'Finished' && console.log('client'));
        tls.connect({ port: server.address().port, host, secureContext }, () => server.close()).enableTrace();
      });
      tlscraft.onClientHello(server, () => console.log('server'));`;
    const { stdout, stderr } = await run(process.execPath, ['-e', script]);
    assert.equal(stdout, 'server\nclient\nclient\n');
    assert.equal(stderr.match(/ClientHello, Length/g)?.length, 2);
  });
});
