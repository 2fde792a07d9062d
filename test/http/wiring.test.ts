import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import * as net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import axios from 'axios';
import {
  addCustomExtension,
  constants,
  getClientHello,
  getPeerExtensions,
  trackClientHellos,
  usePrivateKey,
} from 'tlscraft';
import { WebSocket, WebSocketServer } from 'ws';
import { ca, identity, temporaryFolder } from '../support/fixtures';
import { inChild, needs, start, untilListening } from '../support/programs';
import { freePort, HOST, httpsGet, listen } from '../support/tls';
import { needsToken, tokenKey } from '../support/token';
import { client, fails, PROTOCOLS, serve, textOf } from './support';

const CHROME_SUITES = '8daaf6152771';

async function origin(protocol = 'h2', options = {}) {
  const served = await serve(
    protocol,
    async (request, response) => {
      const { ja4 } = getClientHello(request)!;
      const { 'proxy-authorization': leaked, 'content-length': length } = request.headers;
      const peer = request.socket.getPeerCertificate().subject?.CN;
      const body = await text(request);
      response
        .writeHead(200, { 'content-type': 'application/json' })
        .end(JSON.stringify({ suites: ja4.split('_')[1], leaked, length, peer, body }));
    },
    { allowHTTP1: true, ...options },
  );
  trackClientHellos(served.server);
  return served;
}

const suitesAt = async (fetch, url) => (await (await fetch(url)).json()).suites;

/** An https: proxy that tunnels to this one port. */
async function secureProxy(port: string, options = {}) {
  const seen: any[] = [];
  const server = https.createServer({
    ...identity(),
    ca,
    requestCert: true,
    rejectUnauthorized: false,
    ...options,
  });
  server.on('connect', ({ rawHeaders }, socket: any) => {
    seen.push({ rawHeaders, peer: socket.getPeerCertificate().subject });
    const upstream = net.connect(Number(port), HOST, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    socket
      .on('error', () => {})
      .on('close', () => upstream.destroy())
      .pipe(upstream.on('error', () => {}))
      .pipe(socket);
  });
  return { seen, proxy: `https://u:p@localhost:${await listen(server)}` };
}

describe('http: proxies', () => {
  const PROGRAMS = {
    tinyproxy(port: number) {
      const file = join(temporaryFolder(), 'conf');
      writeFileSync(
        file,
        `Listen ${HOST}\nPort ${port}\nBasicAuth user se.cret\nLogLevel Connect\n`,
      );
      return { scheme: 'http', ...start('tinyproxy', ['-d', '-c', file]) };
    },
    microsocks: (port: number) => ({
      scheme: 'socks5',
      ...start('microsocks', ['-i', HOST, '-p', `${port}`, '-u', 'user', '-P', 'se.cret']),
    }),
  };

  for (const [name, run] of Object.entries(PROGRAMS)) {
    it(`goes through ${name}, with credentials that nobody else sees`, async function () {
      needs(this, name);
      const port = await freePort();
      const { scheme, child } = run(port);
      await untilListening(port);
      const through = (password: string) =>
        client({ proxy: `${scheme}://user:${password}@${HOST}:${port}` });
      const good = through('se%2Ecret');
      const byAddress = (url: string) => url.replace('localhost', HOST);
      for (const protocol of PROTOCOLS) {
        const url = byAddress((await origin(protocol)).url);
        assert.deepEqual(await (await good.fetch(url)).json(), { suites: CHROME_SUITES, body: '' });
        assert.equal(
          (await axios.get(url, { httpsAgent: good.agent, proxy: false })).data.suites,
          CHROME_SUITES,
        );
      }
      const plain = await listen(
        http.createServer(({ url, headers }, response) =>
          response.end(`${url} ${headers['proxy-authorization']}`),
        ),
      );
      assert.equal(await textOf(good.fetch(`http://${HOST}:${plain}/a?b`)), '/a?b undefined');

      const { url, sockets } = await origin();
      const wrong = through('wr0ng');
      const cause = await fails(
        wrong.fetch(byAddress(url)),
        'PROXY_FAILED',
        /status 40[17]|Authentication/,
      );
      assert.doesNotMatch(inspect([cause, wrong], { depth: 9, getters: true }), /wr0ng/);
      child.kill();
      await once(child, 'exit');
      await fails(good.fetch(byAddress(url)), 'PROXY_FAILED', /ECONNREFUSED/);
      assert.equal(sockets.length, 0);
    });
  }

  it("verifies an https: proxy, and keeps the client's certificate from it", async () => {
    for (const protocol of PROTOCOLS) {
      const { url } = await origin(protocol, { ca, requestCert: true });
      const { proxy, seen } = await secureProxy(new URL(url).port);
      const { fetch, agent } = client({ proxy, ...identity('client') });
      const answer: any = await (
        await fetch(url, { method: 'POST', body: 'x'.repeat(2 ** 20) })
      ).json();
      assert.deepEqual(
        [answer.suites, Boolean(answer.peer), answer.body.length],
        [CHROME_SUITES, true, 2 ** 20],
      );
      assert.equal(
        JSON.parse(await httpsGet(Number(new URL(url).port), { agent })).suites,
        CHROME_SUITES,
      );
      assert.deepEqual(
        seen[0].rawHeaders.filter((_, at) => at % 2 === 0),
        ['Host', 'Proxy-Connection', 'User-Agent', 'Proxy-Authorization'],
      );
      assert.deepEqual(
        seen.map(({ peer }) => peer),
        [undefined, undefined],
      );

      const forged = await secureProxy(new URL(url).port, identity('stranger'));
      await fails(
        client({ proxy: forged.proxy, rejectUnauthorized: false }).fetch(url),
        'PROXY_FAILED',
        /self-signed/,
      );
      assert.equal(
        await suitesAt(
          client({
            proxy: forged.proxy,
            proxyTls: { rejectUnauthorized: false },
            ...identity('client'),
          }).fetch,
          url,
        ),
        CHROME_SUITES,
      );
    }
  });

  it('gives up on a proxy that is silent, hangs up, or speaks nonsense', async () => {
    const { url } = await origin();
    for (const scheme of ['http', 'https', 'socks5']) {
      for (const [reason, act] of [
        ['TIMEOUT', () => {}],
        ['PROXY_FAILED', (socket) => socket.destroy()],
        ['PROXY_FAILED', (socket) => socket.end('nonsense '.repeat(9))],
      ] as const) {
        const port = await listen(
          net.createServer((socket) =>
            socket.on('error', () => {}).once('data', () => act(socket)),
          ),
        );
        await fails(
          client({
            proxy: `${scheme}://${HOST}:${port}`,
            connectTimeout: reason === 'TIMEOUT' ? 100 : 0,
          }).fetch(url),
          reason,
        );
      }
    }
  });
});

describe('http: with other code', () => {
  it('gives its agent to axios, got and ws, and its fetch to ky and axios', async () => {
    const { url, server } = await origin('http/1.1');
    const { agent, fetch } = client();
    assert.equal(
      (await axios.get(url, { httpsAgent: agent, proxy: false })).data.suites,
      CHROME_SUITES,
    );
    const { data } = await axios.post(
      url,
      { a: 1 },
      { adapter: 'fetch', env: { fetch: fetch as any } },
    );
    assert.deepEqual(data, { suites: CHROME_SUITES, length: '7', body: '{"a":1}' });
    new WebSocketServer({ server }).on('connection', (socket, request) =>
      socket.send(getClientHello(request)!.ja4),
    );
    const socket = new WebSocket(url.replace('https', 'wss'), { agent });
    assert.match(String((await once(socket, 'message'))[0]), new RegExp(`h1_${CHROME_SUITES}`));
    socket.terminate();
    const output = await inChild(`
      const { agent, fetch } = (await import('tlscraft/http')).createClient({ profile: 'chrome', ca });
      const [{ got }, { default: ky }] = [await import('got'), await import('ky')];
      console.log(JSON.stringify([await got('${url}', { agent: { https: agent } }).json(), await ky.post('${url}', { fetch, json: 1 }).json()]));`);
    assert.deepEqual(JSON.parse(output), [
      { suites: CHROME_SUITES, body: '' },
      { suites: CHROME_SUITES, length: '1', body: '1' },
    ]);
  });

  it('verifies through its agent, which stops with the client', async () => {
    const { agent, close } = client();
    const port = Number(new URL((await origin('http/1.1', identity('stranger'))).url).port);
    await assert.rejects(httpsGet(port, { agent }), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
    await close();
    await assert.rejects(httpsGet(port, { agent }), { code: 'ERR_TLSCRAFT_CLOSED' });
  });

  it('carries a custom extension and a key in a token', async function () {
    needsToken(this);
    const { url, server, sockets } = await origin('h2', { ca, requestCert: true });
    const { fetch, secureContext } = client({ cert: identity('rsa').cert });
    const extension = { extensionType: 0xff50, context: constants.SSL_EXT_CLIENT_HELLO };
    addCustomExtension(server, extension);
    addCustomExtension(secureContext, { ...extension, data: Buffer.from('hi') });
    usePrivateKey(secureContext, tokenKey('rsa'), { cert: identity('rsa').cert });
    assert.ok(((await (await fetch(url)).json()) as any).peer);
    assert.equal(String(getPeerExtensions(sockets[0])[0].data), 'hi');
  });

  it('is not loaded by the main entry', async () => {
    await inChild(`
      assert.deepEqual(Object.keys(require.cache).filter((path) => /http\\.js|socks/.test(path)), []);
      assert.ok(!require('node:fs').readFileSync('dist/bundle.js', 'utf8').includes('HpackEncoder'));
      assert.ok(!process.moduleLoadList.includes('NativeModule http2'));`);
  });
});
