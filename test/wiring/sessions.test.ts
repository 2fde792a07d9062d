import assert from 'node:assert/strict';
import { constants, createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import * as https from 'node:https';
import * as net from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onVerifyCertificate, trackClientHellos, usePrivateKey } from 'tlscraft';
import { groups, helloWith, schemes, sni, toRecords, versions } from '../hello/support';
import { afterTest } from '../support/cleanup';
import { ca, identity, temporaryFolder } from '../support/fixtures';
import { needs, start } from '../support/programs';
import {
  attempt,
  captureWarnings,
  clientContext,
  connect,
  createServer,
  greeted,
  handshake,
  HOST,
  httpsGet,
  listen,
  nextOutcome,
  VERSIONS,
} from '../support/tls';

describe('a shared https.Agent', () => {
  const whoAmI = () =>
    https.createServer(
      { ...identity(), ca, requestCert: true, rejectUnauthorized: false },
      (req: any, res) => res.end(req.socket.getPeerCertificate().subject?.CN ?? 'nobody'),
    );
  function agentWith(options) {
    const agent = new https.Agent(options);
    afterTest(() => agent.destroy());
    return agent;
  }

  for (const keepAlive of [true, false]) {
    it(`lends no ${keepAlive ? 'socket' : 'ticket'} to or from a context of ours`, async () => {
      const [port, agent] = [await listen(whoAmI()), agentWith({ keepAlive })];
      const get = async (secureContext) => (
        await sleep(20),
        httpsGet(port, { agent, secureContext } as any)
      );
      const [named, strict, stock] = [clientContext(), clientContext(), clientContext()];
      usePrivateKey(named, createPrivateKey(identity('client').key), {
        cert: identity('client').cert,
      });
      onVerifyCertificate(strict.context, () => false);
      assert.deepEqual(
        [await get(named), await get(stock), await get(named)],
        ['client', 'nobody', 'client'],
      );
      await assert.rejects(get(strict), { code: 'ERR_TLSCRAFT_CERTIFICATE_REJECTED' });
    });
  }

  it('still shares within one context, and loses no socket when a context becomes ours', async () => {
    const server = whoAmI();
    const [port, agent, secureContext] = [
      await listen(server),
      agentWith({ keepAlive: true }),
      clientContext(),
    ];
    const get = () => httpsGet(port, { agent, secureContext } as any).then(() => sleep(20));
    const running = get();
    trackClientHellos(secureContext);
    await running.then(get);
    let connections = 0;
    server.on('connection', () => connections++);
    await get();
    assert.deepEqual([connections, Object.values(agent.sockets).flat()], [0, []]);
  });
});

for (const maxVersion of VERSIONS) {
  describe(`a session on ${maxVersion}`, () => {
    /** Whether the server resumes for each later name. Some Nodes' own clients would not even try. */
    async function resumesUnder(server, names: string[]) {
      const [port, file] = [await listen(server), join(temporaryFolder(), 'session')];
      const outcomes: boolean[] = [];
      for (const [index, name] of names.entries()) {
        const outcome = nextOutcome(server);
        const naming = name ? ['-servername', name] : ['-noservername'];
        const client = start('openssl', [
          's_client',
          '-connect',
          `${HOST}:${port}`,
          ...naming,
          index ? '-sess_in' : '-sess_out',
          file,
        ]);
        await client.printed(/^hello/m);
        outcomes.push((await outcome).peer.isSessionReused());
        client.child.stdin!.end();
        await client.ended;
      }
      return outcomes.slice(1);
    }

    it('resumes on a server only under its own name', async function () {
      needs(this, 'openssl');
      const server = createServer({ maxVersion });
      trackClientHellos(server);
      assert.deepEqual(await resumesUnder(server, ['a.test', 'b.test', '', 'a.test']), [
        false,
        false,
        true,
      ]);
      assert.deepEqual(await resumesUnder(server, ['', 'a.test', '']), [false, true]);
    });

    if (maxVersion === 'TLSv1.2') {
      it("does so from the server's own cache too", async function () {
        needs(this, 'openssl');
        const cache = new Map();
        const server = createServer({ maxVersion, secureOptions: constants.SSL_OP_NO_TICKET })
          .on('newSession', (id, session, done) => (cache.set(id.toString('hex'), session), done()))
          .on('resumeSession', (id, done) => done(null, cache.get(id.toString('hex')) ?? null));
        trackClientHellos(server);
        assert.deepEqual(await resumesUnder(server, ['a.test', 'b.test', 'a.test']), [false, true]);
      });
    }

    it("does not take a client past another name's check", async () => {
      const [server, secureContext] = [createServer({ maxVersion }), clientContext()];
      trackClientHellos(secureContext);
      const { session } = await handshake(server, { secureContext });
      const { clientError } = await attempt(server, {
        secureContext,
        session,
        servername: 'other.test',
      });
      assert.equal(clientError.code, 'ERR_TLS_CERT_ALTNAME_INVALID');
      assert.ok((await handshake(server, { secureContext, session })).client.isSessionReused());
    });

    it('that no listener has seen is not resumed', async () => {
      const [server, secureContext] = [createServer({ maxVersion }), clientContext()];
      const { session } = await handshake(server);
      onVerifyCertificate(secureContext, () => false);
      assert.equal(
        (await attempt(server, { secureContext, session })).clientError.code,
        'ERR_TLSCRAFT_CERTIFICATE_REJECTED',
      );
    });

    for (const side of ['client', 'server']) {
      it(`meets a ${side}'s new rule, before any data moves`, async () => {
        const server = createServer({ maxVersion, requestCert: true });
        const secureContext = clientContext(identity('client'));
        const target = side === 'client' ? secureContext : server;
        trackClientHellos(target);
        const { session } = await handshake(server, { secureContext });
        const seen: any[] = [];
        let allowed = true;
        onVerifyCertificate(target, (result) => (seen.push(result), allowed), { resumed: true });
        const again = await handshake(server, { secureContext, session });
        const subject = side === 'client' ? 'CN=localhost' : 'CN=client';
        assert.deepEqual(
          seen.map(({ resumed, valid, chain }) => [resumed, valid, chain[0].subject]),
          [[true, true, subject]],
        );
        assert.equal(
          (side === 'client' ? again.client : again.peer).getPeerX509Certificate()!.subject,
          subject,
        );

        allowed = false;
        let received = '';
        server.on('secureConnection', (peer) => peer.on('data', (data) => (received += data)));
        const outcome = nextOutcome(server);
        const client = connect(await listen(server), { secureContext, session });
        client.write('secret');
        const [clientError, { serverError }] = await Promise.all([greeted(client), outcome]);
        await sleep(20);
        assert.deepEqual(
          [(side === 'client' ? clientError : serverError).code, received],
          ['ERR_TLSCRAFT_CERTIFICATE_REJECTED', ''],
        );
        assert.ok(clientError);
      });
    }

    it("meets the listener of an SNI context, and does not move to that context's name", async () => {
      const warnings = captureWarnings();
      const server = createServer({ maxVersion, requestCert: true });
      const strict = clientContext(identity());
      onVerifyCertificate(strict, () => false);
      server.addContext('strict.example.test', strict);
      const options = { ...identity('client'), servername: 'strict.example.test' };
      const { session } = await handshake(server, identity('client'));
      for (const more of [{}, { session }]) {
        assert.equal(
          (await attempt(server, { ...options, ...more })).serverError.code,
          'ERR_TLSCRAFT_CERTIFICATE_REJECTED',
        );
      }
      assert.deepEqual(warnings, []);
    });
  });
}

describe('a second hello', () => {
  it('may not name another host, whether or not a listener looks', async () => {
    const server = createServer({ ecdhCurve: 'X25519' });
    trackClientHellos(server);
    const hello = (name, share) =>
      toRecords(
        helloWith(
          [
            sni(name),
            versions(0x304),
            groups(29),
            schemes(0x403),
            { type: 51, data: Buffer.from(share, 'hex') },
          ],
          { cipherSuites: [0x1301] },
        ),
      );
    const hellos = [hello('public', '0000'), hello('secret', `0024001d0020${'09'.repeat(32)}`)];
    hellos[1][2] = 3;
    const outcome = nextOutcome(server);
    const socket = net.connect(await listen(server), HOST).resume();
    socket.write(Buffer.concat(hellos));
    // Recent Nodes refuse it themselves, a step earlier.
    assert.match(
      (await outcome).serverError.message,
      /names another host|client_hello:callback failed/,
    );
    await once(socket, 'close');
  });
});
