import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import fastify from 'fastify';
import {
  getClientHello,
  impersonate,
  listProfiles,
  toHelloSpec,
  trackClientHellos,
} from 'tlscraft';
import { getHttpFingerprint, trackHttpFingerprints } from 'tlscraft/http';
import { PREFACE } from '../../lib/http/h2/frames';
import { afterTest } from '../support/cleanup';
import { ca, identity } from '../support/fixtures';
import { connect, createServer, HOST, listen } from '../support/tls';
import { client, frame, serve, until, urlOf } from './support';

const AKAMAI = {
  chrome: '1:65536;2:0;4:6291456;6:262144|15663105|0|m,a,s,p',
  firefox: '1:65536;2:0;4:131072;5:16384|12517377|0|m,p,a,s',
  safari: '2:0;3:100;4:2097152;9:1|10420225|0|m,s,a,p',
};
const OLD_FIREFOX =
  '1:65536;4:131072;5:16384|12517377|3:0:0:201,5:0:0:101,7:0:0:1,9:0:7:1,11:0:3:1,13:0:0:241|m,p,a,s';
const JA3 =
  '771,4865-4866-4867-49195-49199-49196-49200-52393-52392-49171-49172-156-157-47-53,0-23-65281-10-11-35-16-5-13-18-51-45-43-27-17513-21,29-23-24,0';
const JA4_RAW =
  't13d1516h2_002f,0035,009c,009d,1301,1302,1303,c013,c014,c02b,c02c,c02f,c030,cca8,cca9_0005,000a,000b,000d,0012,0015,0017,001b,0023,002b,002d,0033,4469,ff01_0403,0804,0401,0503,0805,0501,0806,0601';

async function tracked(options = {}) {
  const served = await serve(
    'h2',
    (request, response) => {
      const { ja3String, ja4Raw } = getClientHello(request)!;
      response.end(JSON.stringify({ ...getHttpFingerprint(request), ja3String, ja4Raw }));
    },
    { allowHTTP1: true },
  );
  trackClientHellos(served.server);
  return {
    ...served,
    registration: trackHttpFingerprints(served.server, options),
    port: Number(new URL(served.url).port),
  };
}
const seenOf = async (url, options, init?): Promise<any> =>
  (await client(options).fetch(url, init)).json();
const idsOf = (options) =>
  client(options)
    .unsupported.filter(({ effect }) => effect === 'assumed')
    .map(({ id }) => id);

describe('http: reading on a server', () => {
  it("gives each browser's Akamai string and order, and Node's own", async () => {
    const { url, sockets } = await tracked();
    for (const [profile, akamai] of Object.entries(AKAMAI))
      assert.equal((await seenOf(url, { profile })).http2.akamai, akamai);
    const { httpVersion, headerOrder, http2: seen } = await seenOf(url, { profile: 'curl-7.88' });
    assert.deepEqual(
      [httpVersion, headerOrder, seen.settings[0], seen.pseudoHeaderOrder[1]],
      ['2.0', ['user-agent', 'accept'], { id: 3, value: 100 }, ':path'],
    );
    const old = await seenOf(url, { profile: 'curl-7.88', ALPNProtocols: ['http/1.1'] });
    assert.deepEqual(
      [old.httpVersion, old.headerOrder, old.http2],
      ['1.1', ['Host', 'User-Agent', 'Accept'], undefined],
    );

    const session = http2.connect(url, { ca });
    afterTest(() => session.destroy());
    assert.match(
      JSON.parse(await text(session.request())).http2.akamai,
      /^\|00\|0\|p,m,a,s$|^[\d:;]*\|\d+\|0\|[pmas,]{7}$/,
    );
    // No byte of the request has passed through JavaScript.
    assert.deepEqual(
      [sockets.at(-1)!.listenerCount('data'), sockets.at(-1)!.listenerCount('readable')],
      [0, 0],
    );
  });

  it("serves a client that waits for the server's SETTINGS, and still sees its window", async () => {
    const session = http2.connect((await tracked()).url, { ca, settings: { enablePush: false } });
    afterTest(() => session.destroy());
    await once(session, 'remoteSettings');
    session.setLocalWindowSize(65_535 + 1000);
    await sleep(20);
    assert.match(JSON.parse(await text(session.request())).http2.akamai, /^2:0\|1000\|0\|/);
  });

  it('works under Express and Fastify, with the core API, and after the response', async () => {
    const app = express().use(
      (request, response) => void response.json(getHttpFingerprint(response)),
    );
    const secure = https.createServer(identity(), app);
    trackHttpFingerprints(secure);
    assert.equal((await seenOf(await urlOf(secure), {})).headerOrder[1], 'Connection');

    const late: unknown[] = [];
    const api = fastify({ http2: true, https: identity() })
      .addHook(
        'onResponse',
        async (_request, reply) => void late.push(getHttpFingerprint(reply)?.http2?.akamai),
      )
      .get('/', async (request) => getHttpFingerprint(request));
    trackHttpFingerprints(api.server);
    await api.ready();
    assert.equal((await seenOf(await urlOf(api.server), {})).http2.akamai, AKAMAI.chrome);
    await until(() => late.length > 0);
    assert.deepEqual(late, [AKAMAI.chrome]);

    const core = http2
      .createSecureServer(identity())
      .on('stream', (stream) => stream.end(JSON.stringify(getHttpFingerprint(stream) ?? null)));
    const url = await urlOf(core);
    assert.equal(await seenOf(url, {}), null);
    const registration = trackHttpFingerprints(core);
    assert.equal((await seenOf(url, {})).http2.akamai, AKAMAI.chrome);
    registration.remove();
    assert.equal(await seenOf(url, {}), null);
  });

  it('loses no byte of a large first request', async () => {
    const { url, server } = await serve('h2', async (request, response) =>
      response.end(`${(await text(request)).length}`),
    );
    trackHttpFingerprints(server);
    for (let round = 0; round < 5; round++)
      assert.equal(await seenOf(url, {}, { method: 'POST', body: 'x'.repeat(500_000) }), 500_000);
  });

  it('limits the time and the size of an opening, and survives any', async () => {
    const { server, port, url } = await tracked({ timeout: 100 });
    const codes: string[] = [];
    server.on('clientError', ({ code }, socket) => (codes.push(code), socket.destroy()));
    const flood = Buffer.concat([
      PREFACE,
      frame(4, 0, 0),
      ...Array(5000).fill(frame(2, 0, 3, [0, 0, 0, 0, 1])),
    ]);
    const openings = [
      Buffer.alloc(0),
      PREFACE,
      flood,
      Buffer.from('GET / HTTP/1.1\r\nHost: nonsense\r\n\r\n'),
      Buffer.concat([PREFACE, frame(4, 0, 0, [1]), frame(8, 0, 0)]),
    ];
    for (const opening of openings) {
      const socket = connect(port, { ALPNProtocols: ['h2'] }).on('error', () => {});
      // Older Nodes answer a bad frame with GOAWAY, and leave the closing to the client.
      socket.on('data', () => socket.destroy()).write(opening);
      await new Promise((resolve) => socket.on('close', resolve));
    }
    assert.deepEqual(
      codes,
      ['TIMEOUT', 'TIMEOUT', 'LIMIT_EXCEEDED'].map((reason) => `ERR_TLSCRAFT_${reason}`),
    );
    assert.equal((await seenOf(url, {})).http2.akamai, AKAMAI.chrome);
  });

  it('closes with the server a connection that it holds', async () => {
    const { server, port } = await tracked({ timeout: 0 });
    const socket = connect(port, { ALPNProtocols: ['h2'] }).on('error', () => {});
    await once(socket, 'session');
    await new Promise((resolve) => server.close(resolve));
  });

  it('refuses what is not a server or a request', async () => {
    for (const server of [{}, express(), createServer()])
      assert.throws(() => trackHttpFingerprints(server as any), {
        code: 'ERR_TLSCRAFT_INVALID_TARGET',
      });
    assert.throws(() => trackHttpFingerprints(https.createServer(), { timeOut: 1 } as any), {
      code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE',
    });
    const socket = connect(await listen(createServer()), { host: HOST }).on('error', () => {});
    for (const request of [undefined, {}, socket])
      assert.throws(() => getHttpFingerprint(request as any), {
        code: 'ERR_TLSCRAFT_INVALID_ARG_TYPE',
      });
  });
});

describe('http: templates', () => {
  it('reproduces a JA3 string, a raw JA4 and an Akamai string, alone and together', async () => {
    const { url } = await tracked();
    assert.equal((await seenOf(url, { profile: JA3 })).ja3String, JA3);
    assert.equal((await seenOf(url, { profile: JA4_RAW })).ja4Raw, JA4_RAW);
    for (const akamai of [OLD_FIREFOX, '|00|0|p,m,a,s', '4:65535;3:7;2570:1|5|0|s,p,a,m'])
      assert.equal((await seenOf(url, { profile: akamai })).http2.akamai, akamai);
    const strings = { ja3: JA3, ja4Raw: JA4_RAW, akamai: AKAMAI.chrome };
    for (const profile of [strings, JSON.parse(JSON.stringify(toHelloSpec(strings)))]) {
      const seen = await seenOf(url, { profile }, { headers: { b: '1', accept: 'x', a: '2' } });
      assert.deepEqual(
        [seen.ja3String, seen.ja4Raw, seen.http2.akamai, seen.headerOrder],
        [JA3, JA4_RAW, AKAMAI.chrome, ['b', 'accept', 'a', 'accept-encoding']],
      );
    }
  });

  it("reproduces each profile's own strings", async () => {
    const { url } = await tracked();
    for (const profile of listProfiles()) {
      const { ja3String, ja4Raw } = await seenOf(url, { profile });
      assert.equal((await seenOf(url, { profile: ja3String })).ja3String, ja3String, profile);
      assert.equal((await seenOf(url, { profile: { ja4Raw } })).ja4Raw, ja4Raw, profile);
    }
  });

  it('lists what a template leaves open', () => {
    assert.deepEqual(idsOf({}), []);
    assert.deepEqual(idsOf({ profile: { ...toHelloSpec('chrome'), http: undefined } }), ['http']);
    assert.deepEqual(idsOf({ profile: JA3 }), [
      0x0a0a,
      16,
      5,
      13,
      51,
      45,
      43,
      27,
      17513,
      21,
      'http',
    ]);
    assert.ok(!idsOf({ profile: { ja3: JA3, ja4Raw: JA4_RAW } }).includes(13));
    assert.deepEqual(idsOf({ profile: AKAMAI.firefox }), [0x304, 'http.headers']);
    assert.deepEqual(idsOf({ profile: 'safari' }), [
      'http.http2.hpack',
      'http.http1.navigate',
      'http.http1.fetch',
      'http.http2.fetch',
    ]);
  });

  it('refuses strings and sections that are wrong', () => {
    const chrome = toHelloSpec('chrome');
    const withHttp2 = (fields) => ({
      ...chrome,
      http: { http2: { ...chrome.http!.http2, ...fields } },
    });
    const wrong = [
      '771,4865',
      '771,99999,0,,',
      '771,4865,10,,',
      JA4_RAW.replace('1516', '1517'),
      '1:2|3|0|m,m,a,s',
      '1:2|x|0|m,p,a,s',
      '4:0|0|0|m,p,a,s',
      '5:1|0|0|m,p,a,s',
      { ja3: 'cd08e31494f9531f560d64c695473da9' },
      { ja3: JA3, akami: '' },
      { ja3: JA3.replace('-53', ''), ja4Raw: JA4_RAW },
      { ja3: undefined },
      withHttp2({ firstStream: 2 }),
      withHttp2({ hpak: {} }),
      ...['a: b\r\nc: d', ':path: /', 'Content-Length: 5', 'Transfer-Encoding: chunked'].map(
        (line) => withHttp2({ navigate: { headers: [line] } }),
      ),
    ];
    for (const profile of wrong)
      assert.throws(
        () => client({ profile }),
        { code: 'ERR_TLSCRAFT_INVALID_TEMPLATE' },
        JSON.stringify(profile),
      );
    assert.throws(
      () => impersonate('t13d1516h2_8daaf6152771_e5627efa2ab1'),
      /hash cannot be turned back/,
    );
  });
});
