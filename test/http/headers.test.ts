import assert from 'node:assert/strict';
import * as http from 'node:http';
import fc from 'fast-check';
import hpack from 'hpack.js';
import { FrameReader } from '../../lib/http/h2/frames';
import { HpackDecoder } from '../../lib/http/h2/hpack-decoder';
import { HpackEncoder } from '../../lib/http/h2/hpack-encoder';
import { HOST, listen } from '../support/tls';
import { client, frame, serve } from './support';

const echo = (request, response) => {
  const to = new URL(request.url, 'http://x').searchParams.get('to');
  response
    .writeHead(to ? 307 : 200, to ? { location: to } : {})
    .end(JSON.stringify(request.rawHeaders));
};
async function sent(fetch, url, init?) {
  const raw = await (await fetch(url, init)).json();
  return new Map<string, string>(raw.flatMap((name, at) => (at % 2 ? [] : [[name, raw[at + 1]]])));
}
const lookup = (_name, { all }, done) =>
  all ? done(null, [{ address: HOST, family: 4 }]) : done(null, HOST, 4);

describe('http: headers', () => {
  it("puts a caller's header in a default's place, others where the browser does, and keeps their case", async () => {
    const { url } = await serve('http/1.1', echo);
    const { fetch } = client({
      profile: 'firefox',
      headers: { 'accept-language': 'pl', priority: null, 'X-Client': '1' },
    });
    const headers = await sent(fetch, url, {
      kind: 'fetch',
      headers: { 'x-Zeta': '1', 'USER-AGENT': 'mine', cookie: 'a=1', 'X-Alpha': '2' },
    });
    assert.equal(
      [...headers.keys()].join(' '),
      'Host User-Agent Accept Accept-Language Accept-Encoding Referer X-Client x-Zeta X-Alpha Connection Cookie Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site',
    );
    assert.deepEqual([headers.get('User-Agent'), headers.get('Accept-Language')], ['mine', 'pl']);
  });

  it('tells of the page as a browser does, across sites and redirects', async () => {
    const [{ url }, other] = [await serve('h2', echo), await serve('h2', echo)];
    const { fetch } = client();
    const about = async (target, init) => {
      const headers = await sent(fetch, target, init);
      return ['sec-fetch-site', 'referer', 'origin'].map((name) => headers.get(name));
    };
    const [referrer, kind] = ['https://a.test/page?q#f', 'fetch'];
    assert.deepEqual(await about(url, {}), ['none', undefined, undefined]);
    assert.deepEqual(await about(url, { referrer: `${url}/page` }), [
      'same-origin',
      `${url}/page`,
      undefined,
    ]);
    assert.deepEqual(await about(url, { referrer, kind }), [
      'cross-site',
      'https://a.test/',
      'https://a.test',
    ]);
    assert.deepEqual(await about(url, { referrer, referrerPolicy: 'unsafe-url' }), [
      'cross-site',
      'https://a.test/page?q',
      undefined,
    ]);
    assert.deepEqual(await about(url, { headers: { referer: other.url } }), [
      'same-site',
      other.url,
      undefined,
    ]);
    assert.deepEqual(await about(url, { referrer: '', kind }), [
      'same-origin',
      undefined,
      undefined,
    ]);
    assert.deepEqual(await about(`${url}/?to=${other.url}/?to=${url}`, { kind }), [
      'same-site',
      `${url}/`,
      'null',
    ]);
  });

  it('keeps from an insecure URL what a browser does', async () => {
    const headers = await sent(
      client({ lookup }).fetch,
      `http://plain.test:${await listen(http.createServer(echo))}/`,
    );
    assert.equal(
      [...headers.keys()].join(' '),
      'Host Connection Upgrade-Insecure-Requests User-Agent Accept Accept-Encoding Accept-Language',
    );
    assert.equal(headers.get('Accept-Encoding'), 'gzip, deflate');
  });

  it('turns Host into the authority, and sends no header that HTTP/2 forbids', async () => {
    const { url } = await serve('h2', echo);
    const headers = await sent(client({ profile: 'curl-7.88' }).fetch, `${url}/?`, {
      headers: { Host: 'a.test', Connection: 'keep-alive', TE: 'gzip' },
    });
    assert.deepEqual([...headers.values()], ['GET', '/?', 'https', 'a.test', 'curl/7.88.1', '*/*']);
  });

  it("gives a form its browser's boundary", async () => {
    const { url } = await serve('h2', echo);
    const typeOf = async (profile) =>
      (await sent(client({ profile }).fetch, url, { method: 'POST', body: new FormData() })).get(
        'content-type',
      )!;
    assert.match(await typeOf('chrome'), /=----WebKitFormBoundary[a-zA-Z\d]{16}$/);
    assert.match(await typeOf('firefox'), /=----geckoformboundary[a-f\d]{32}$/);
  });
});

describe('http: HPACK and frames', () => {
  const latin1 = fc
    .uint8Array({ maxLength: 300, size: 'max' })
    .map((bytes) => Buffer.from(bytes).toString('latin1'));
  const name = fc.oneof(
    fc.constantFrom(':path', ':method', 'cookie', 'accept', 'www-authenticate', 'x'),
    fc.stringMatching(/^[a-z-]{1,20}$/),
  );
  const header = fc.tuple(
    name,
    fc.oneof(fc.constantFrom('', '/', 'GET', 'a'.repeat(3000)), latin1),
  );
  const style = fc.record({
    huffman: fc.constantFrom('always', 'shorter', 'never'),
    nameReference: fc.constantFrom('firstStatic', 'lastStatic', 'last'),
    notIndexed: fc.array(name, { maxLength: 2 }),
    neverIndexed: fc.array(name, { maxLength: 2 }),
    alwaysLiteral: fc.boolean(),
    shortCookie: fc.nat(30),
    largestEntry: fc.option(fc.nat(100), { nil: undefined }),
    echoesTableSize: fc.boolean(),
  });

  it('encodes, in any style, what an independent decoder reads back', () => {
    const blocks = fc.array(
      fc.tuple(fc.array(fc.nat(4096), { maxLength: 2 }), fc.array(header, { minLength: 1 })),
      { minLength: 1 },
    );
    fc.assert(
      fc.property(style, blocks, (chosen, steps) => {
        const [encoder, own] = [new HpackEncoder(chosen), new HpackDecoder()];
        const independent = hpack.decompressor.create({ table: { maxSize: 4096 } });
        for (const [sizes, headers] of steps) {
          for (const size of sizes) encoder.setTableSize(size);
          const block = encoder.encode(headers);
          independent.write(block);
          independent.execute();
          const read = headers
            .map(() => independent.read())
            .map(({ name, value }) => [name, value]);
          assert.deepEqual([read, independent.read()], [headers.map((each) => [...each]), null]);
          assert.deepEqual(
            own.decode(block).map(({ header }) => [...header]),
            read,
          );
        }
      }),
      { numRuns: 300 },
    );
  });

  it('reads the same frames however the bytes are cut', () => {
    const frames = fc.array(
      fc.tuple(fc.nat(255), fc.nat(255), fc.nat(2 ** 31 - 1), fc.uint8Array()),
    );
    fc.assert(
      fc.property(frames, fc.integer({ min: 1, max: 40 }), (given, step) => {
        const bytes = Buffer.concat(
          given.map(([type, flags, stream, payload]) => frame(type, flags, stream, [...payload])),
        );
        const [reader, read] = [new FrameReader(() => true), [] as any[]];
        for (let at = 0; at < bytes.length; at += step)
          read.push(...reader.push(bytes.subarray(at, at + step)));
        assert.deepEqual(
          read.map(({ type, flags, stream, payload }) => [
            type,
            flags,
            stream,
            new Uint8Array(payload),
          ]),
          given,
        );
      }),
    );
  });
});
