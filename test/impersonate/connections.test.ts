import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { Worker } from 'node:worker_threads';
import { Agent, fetch } from 'undici';
import { getClientHello, trackClientHellos, usePrivateKey } from 'tlscraft';
import { externalKey } from '../keys/support';
import { afterTest } from '../support/cleanup';
import { identity } from '../support/fixtures';
import { PRELUDE } from '../support/programs';
import { connect, greeted, handshake, HOST, httpsGet, listen, streamPair } from '../support/tls';
import { as, CHROME_HTTP1_JA4, JA4, PROFILES, RETRY, trackingServer } from './support';

const answerJa4 = (req, res) => res.end(getClientHello(req.socket)!.ja4);

async function serve(server) {
  trackClientHellos(server);
  return listen(server);
}

describe('impersonate: connections', () => {
  const modes = {
    'TLS 1.2': { maxVersion: 'TLSv1.2' },
    'TLS 1.3': {},
    'a retry': RETRY,
    'SHA-384': { ciphers: 'TLS_AES_256_GCM_SHA384' },
    'a retry and SHA-256': { ...RETRY, ciphers: 'TLS_AES_128_GCM_SHA256' },
  };
  for (const profile of PROFILES) {
    for (const [mode, options] of Object.entries(modes)) {
      it(`${profile} authenticates with an external key, then resumes, with ${mode}`, async () => {
        const server = trackingServer({ ...options, requestCert: true });
        const tlsOptions = as(profile);
        usePrivateKey(tlsOptions.secureContext, externalKey('client'), {
          cert: identity('client').cert,
        });
        const first = await handshake(server, tlsOptions);
        assert.deepEqual([first.client.authorized, first.peer.authorized], [true, true]);
        const { client, peer } = await handshake(server, { ...tlsOptions, session: first.session });
        // Safari has no session_ticket extension, and a Node server has no session cache.
        assert.equal(client.isSessionReused(), profile !== 'safari' || mode !== 'TLS 1.2');
        assert.equal(getClientHello(peer)!.extensions.at(-1)!.type === 41, mode !== 'TLS 1.2');
      });
    }
  }

  it('works through https.Agent, http2 and undici', async () => {
    const agent = new https.Agent(as('chrome'));
    assert.equal(
      await httpsGet(await serve(https.createServer(identity(), answerJa4)), { agent }),
      JA4.chrome,
    );

    const port = await serve(
      http2.createSecureServer({ ...identity(), allowHTTP1: true }, answerJa4),
    );
    const session = http2.connect(`https://${HOST}:${port}`, {
      ...as('firefox'),
      servername: 'localhost',
    });
    afterTest(() => session.destroy());
    assert.equal(await text(session.request()), JA4.firefox);

    for (const allowH2 of [true, false]) {
      const dispatcher = new Agent({
        allowH2,
        connect: { ...as('safari'), servername: 'localhost' },
      });
      afterTest(() => dispatcher.destroy());
      const ja4 = await (await fetch(`https://localhost:${port}`, { dispatcher })).text();
      assert.equal(ja4, allowH2 ? JA4.safari : JA4.safari.replace('h2', 'h1'));
    }
  });

  it('tells an https.Agent what to do when the server picks h2', async () => {
    const port = await serve(
      http2.createSecureServer({ ...identity(), allowHTTP1: true }, answerJa4),
    );
    await assert.rejects(httpsGet(port, as('chrome')), {
      code: 'ERR_TLSCRAFT_ADVERTISED_ONLY',
      message: /ALPNProtocols/,
    });
    assert.equal(
      await httpsGet(port, { ...as('chrome'), ALPNProtocols: ['http/1.1'] } as any),
      CHROME_HTTP1_JA4,
    );
  });

  it('survives data that arrives with the Finished of a connection that it refuses', async () => {
    const server = http2.createSecureServer({ ...identity(), maxVersion: 'TLSv1.2' });
    const [near, far] = streamPair({ coalesce: true });
    server.on('sessionError', () => {}).emit('connection', far);
    const createConnection = () => connect(0, { socket: near, ...as('chrome') });
    await assert.rejects(httpsGet(0, { createConnection, agent: undefined }), {
      code: 'ERR_TLSCRAFT_ADVERTISED_ONLY',
    });
  });

  it("keeps two profiles apart in one agent's sockets and tickets", async () => {
    const port = await serve(https.createServer(identity(), answerJa4));
    for (const keepAlive of [true, false]) {
      const agent = new https.Agent({ keepAlive });
      afterTest(() => agent.destroy());
      for (const profile of PROFILES)
        assert.equal(await httpsGet(port, { ...as(profile), agent }), JA4[profile]);
    }
  });

  it('keeps 300 connections of three profiles, and two workers, apart', async () => {
    const server = trackingServer(RETRY);
    const wrong: string[] = [];
    let count = 0;
    server.on('secureConnection', (peer) => {
      const { ja4, serverName } = getClientHello(peer)!;
      if (ja4 !== JA4[serverName!.split('.')[0]]) wrong.push(ja4);
      count++;
    });
    const port = await listen(server);
    const script = `${PRELUDE}
      const { tlsOptions } = tlscraft.impersonate('chrome', { ca });
      for (let i = 0; i < 20; i++) {
        const socket = tls.connect({ port: ${port}, host, servername: 'chrome.example.test', ...tlsOptions });
        socket.on('data', () => socket.end());
      }`;
    const workers = [1, 2].map(() => once(new Worker(script, { eval: true }), 'exit'));
    const options = PROFILES.map((profile) => ({
      ...as(profile),
      servername: `${profile}.example.test`,
    }));
    const errors = await Promise.all(
      Array.from({ length: 300 }, (_, index) => greeted(connect(port, options[index % 3]))),
    );
    await Promise.all(workers);
    assert.deepEqual([errors.filter(Boolean), wrong, count], [[], [], 340]);
  });
});
