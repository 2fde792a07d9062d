import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as http from 'node:http';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as zlib from 'node:zlib';
import { CookieJar } from 'tough-cookie';
import { captureWarnings, collectGarbage, HOST, listen } from '../support/tls';
import { client, fails, PROTOCOLS, serve, textOf, until, zstd } from './support';

const TEXT = 'żółw '.repeat(30_000);
const CODERS = {
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  raw: zlib.deflateRawSync,
  br: (bytes) => zlib.brotliCompressSync(bytes, { params: { 1: 1 } }),
  unknown: (bytes) => bytes,
  zstd: zstd!,
};

async function site(request, response) {
  const { pathname, searchParams: query } = new URL(request.url, 'http://x');
  const body = await buffer(request).catch(() => undefined);
  if (!body || pathname === '/silent') return;
  if (query.has('to')) response.setHeader('location', query.get('to'));
  if (pathname === '/loop')
    response.setHeader('location', `/loop?status=302&n=${Number(query.get('n')) - 1}`);
  response.setHeader('set-cookie', ['a=1', 'b=2; Path=/other']);
  response.statusCode = query.get('n') === '0' ? 200 : Number(query.get('status') ?? 200);
  if (pathname === '/stall') return response.write('part');
  if (pathname === '/coded') {
    const codings = query.get('as')!.split(',');
    const coded = codings.reduce((bytes, coding) => CODERS[coding](bytes), Buffer.from(TEXT));
    response.setHeader('content-encoding', codings.join(', ').replace('raw', 'deflate'));
    return response.end(
      coded.subarray(0, query.has('keep') ? Number(query.get('keep')) : undefined),
    );
  }
  const { 'content-type': type, 'content-length': length, authorization, cookie } = request.headers;
  const echo = type?.startsWith('multipart/')
    ? {
        form: await Promise.all(
          [...(await new Response(body, { headers: { 'content-type': type } }).formData())].map(
            async ([name, value]: any) => [
              name,
              value.name,
              value.type,
              (await value.text?.()) ?? value,
            ],
          ),
        ),
      }
    : { type, length, body: body.toString('latin1') };
  response.end(
    JSON.stringify({ method: request.method, url: request.url, authorization, cookie, ...echo }),
  );
}

const streamOf = (...parts: string[]) => new Blob(parts).stream();
function form() {
  const data = new FormData();
  data.append('a"b', 'one\ntwo');
  data.append('file', new Blob(['bytes'], { type: 'text/x' }), 'żółw.txt');
  return data;
}
const post = (body, more = {}) => ({ method: 'POST', body, duplex: 'half', ...more });
const secrets = { headers: { authorization: 'secret', cookie: 'c=3' } };
const sha256 = (text: string) => `sha256-${createHash('sha256').update(text).digest('base64')}`;

/** Each gives the arguments of a fetch. `other` is a second origin. */
const CASES: ((url: string, other: string) => [any, any?])[] = [
  ...[200, 201, 204, 205, 304, 400, 404, 500, 599].map(
    (status) => (url) => [`${url}/?status=${status}#fragment`] as [any],
  ),
  ...['HEAD', 'delete', 'PUT', 'POST', 'OPTIONS', 'TRACE', 'a b'].map(
    (method) => (url) => [url, { method }] as [any, any],
  ),
  ...[301, 302, 303, 307, 308].flatMap((status) => [
    (url) => [`${url}/?status=${status}&to=/next`, post('text', secrets)] as [any, any],
    (url) => [`${url}/?status=${status}&to=/next`, post('text', { method: 'PUT' })] as [any, any],
    (url) => [`${url}/?status=${status}&to=/next`, post(streamOf('text'))] as [any, any],
    (url, other) => [`${url}/?status=${status}&to=${other}/next`, secrets] as [any, any],
    (url) => [`${url}/?status=${status}`] as [any],
  ]),
  ...['manual', 'error', 'wrong'].map(
    (redirect) => (url) => [`${url}/?status=302&to=/next`, { redirect }] as [any, any],
  ),
  (url) => [`${url}/?status=302&to=ftp://localhost/`],
  (url) => [`${url}/?status=302&to=http://[`],
  (url) => [`${url}/?status=307&to=/next`, post(new Blob(['again']))],
  (url) => [`${url}/loop?status=302&n=20`],
  (url) => [`${url}/loop?status=302&n=21`],
  ...[
    () => '',
    () => 'żółw',
    () => Buffer.of(0, 255),
    () => new Uint16Array([1, 2, 3]).subarray(1),
    () => new ArrayBuffer(3),
    () => new DataView(new ArrayBuffer(4), 1),
    () => new URLSearchParams({ a: 'b c' }),
    () => new Blob(['x'], { type: 'a/b' }),
    form,
    () => streamOf('a', 'b'),
    () => Readable.from([Buffer.from('a'), Buffer.from('b')]),
    () => 42,
    async function* () {
      yield Buffer.from('generated');
    },
  ].map((body) => (url) => [url, post(body())] as [any, any]),
  (url) => [url, { body: 'on a GET' }],
  (url) => [new URL(`${url}/a b?c d`)],
  (url) => [new Request(url, post('text', secrets))],
  (url) => [new Request(url, post(streamOf('a', 'b')))],
  (url) => [new Request(url, post('old')), { method: 'PUT', body: 'new' }],
  (url) => [
    url,
    {
      headers: [
        ['authorization', 'a'],
        ['Authorization', ' b '],
      ],
    },
  ],
  (url) => [url, { headers: new Headers(secrets.headers) }],
  ...[
    { 'a b': 'c' },
    { a: 'b\r\nc: d' },
    { a: 'ż' },
    { ':path': '/' },
    { 'transfer-encoding': 'chunked' },
  ].map((headers) => (url) => [url, { headers }] as [any, any]),
  (url) => [url.replace('//', '//user:secret@')],
  () => ['/relative'],
  () => ['data:text/plain,hello'],
  ...['gzip', 'deflate', 'raw', 'br', 'gzip,br', 'unknown'].map(
    (coding) => (url) => [`${url}/coded?as=${coding}`] as [any],
  ),
  (url) => [`${url}/coded?as=gzip&keep=0`],
  (url) => [`${url}/coded?as=gzip`, { integrity: sha256(TEXT) }],
  (url) => [`${url}/coded?as=gzip`, { integrity: sha256('other') }],
  (url) => [url, { signal: AbortSignal.abort() }],
  (url) => [`${url}/silent`, { signal: AbortSignal.timeout(20) }],
  (url) => [`${url}/stall`, { signal: AbortSignal.timeout(300) }],
];

async function outcomeOf(fetcher, [input, init]: [any, any?], origin: string) {
  let stage = 'fetch';
  try {
    const response: Response = await fetcher(input, init);
    stage = 'body';
    const { status, ok, redirected, type, bodyUsed } = response;
    const url = response.url.replace(origin, '');
    const text = (await response.text()).replaceAll(/localhost:\d+|127\.0\.0\.1:\d+/g, 'HOST');
    const facts = {
      status,
      ok,
      redirected,
      type,
      bodyUsed,
      text,
      hasBody: response.body !== null,
      usedAfter: response.bodyUsed,
    };
    return {
      ...facts,
      url: url.replace(/https?:..[\w.]+:\d+/, 'OTHER'),
      cookies: response.headers.getSetCookie(),
      isResponse: response instanceof Response,
    };
  } catch (error: any) {
    return { stage, name: error.name };
  }
}

describe('http: fetch', () => {
  const plain = async () => `http://${HOST}:${await listen(http.createServer(site))}`;

  for (const protocol of [...PROTOCOLS, 'plain']) {
    const start = async () => (protocol === 'plain' ? plain() : (await serve(protocol, site)).url);

    it(`agrees with Node's own fetch, on ${protocol}`, async () => {
      const [reference, other, url] = [await plain(), await plain(), await start()];
      const { fetch: ours } = client();
      for (const [index, make] of CASES.entries()) {
        const [expected, actual] = await Promise.all([
          outcomeOf(fetch, make(reference, other), reference),
          outcomeOf(ours, make(url, other), url),
        ]);
        assert.deepEqual(
          actual,
          expected,
          `${index}: ${make(url, other)[0]}\n${JSON.stringify([actual, expected]).slice(0, 900)}`,
        );
      }
    });

    it(`fails on a coded body that is cut, or has too many layers, on ${protocol}`, async () => {
      const [{ fetch }, url] = [client(), await start()];
      for (const coding of [
        'gzip',
        'deflate',
        'raw',
        'br',
        ...(zstd ? ['zstd', 'zstd,gzip'] : []),
      ]) {
        assert.equal(await textOf(fetch(`${url}/coded?as=${coding}`)), TEXT);
        for (const keep of [1, 10, -1])
          await fails(textOf(fetch(`${url}/coded?as=${coding}&keep=${keep}`)), 'DECODING_FAILED');
      }
      assert.equal(await textOf(fetch(`${url}/coded?as=${Array(5).fill('gzip')}`)), TEXT);
      await fails(fetch(`${url}/coded?as=${Array(6).fill('gzip')}`), 'LIMIT_EXCEEDED', /5 layers/);
    });
  }

  for (const protocol of PROTOCOLS) {
    it(`streams both ways with back-pressure, on ${protocol}`, async () => {
      const [piece, total] = [randomBytes(2 ** 18), 256];
      let [produced, served] = [0, 0];
      const pieces = function* (count: () => unknown) {
        for (let made = 0; made < total; made++, count()) yield piece;
      };
      let upload;
      const { url } = await serve(protocol, (request, response) => {
        if (request.method === 'POST') upload = { request, response };
        else
          Readable.from(
            pieces(() => served++),
            { highWaterMark: 1 },
          ).pipe(response);
      });
      const { fetch } = client();
      const posted = fetch(
        url,
        post(
          Readable.from(
            pieces(() => produced++),
            { highWaterMark: 1 },
          ),
        ) as any,
      );
      const response = await fetch(url);
      await until(() => upload && produced > 0);
      await sleep(200);
      assert.ok(produced < total / 2 && served < total / 2, `${produced} ${served}`);
      assert.equal((await buffer(upload.request)).length, total * piece.length);
      upload.response.end('done');
      assert.equal(await textOf(posted), 'done');
      let size = 0;
      for await (const chunk of response.body!) size += chunk.length;
      assert.equal(size, total * piece.length);
    });

    it(`never lets a request that failed halfway look whole, on ${protocol}`, async () => {
      const outcomes: unknown[] = [];
      let arrived = () => {};
      const { url, server } = await serve(protocol, (request) => {
        request.once('data', () => arrived());
        if (protocol !== 'h2')
          request.on('error', () => {}).on('close', () => outcomes.push(request.complete));
      });
      server.on('stream', (stream) =>
        stream.on('close', () => outcomes.push(stream.rstCode !== 8)),
      );
      const { fetch } = client();
      const endings = [
        () => Promise.reject(new Error('disk failed')),
        () => 7,
        () => 'too long for its length',
        () => '',
      ];
      for (const [index, ending] of endings.entries()) {
        const body = (async function* () {
          const seen = new Promise<void>((resolve) => (arrived = resolve));
          yield 'part';
          await seen;
          yield ending();
        })();
        const headers = index < 2 ? {} : { 'content-length': '9' };
        await fails(
          fetch(url, post(body, { headers }) as any),
          ['FETCH_FAILED', 'INVALID_ARG_TYPE'][index] ?? 'INVALID_ARG_VALUE',
        );
        await until(() => outcomes.length > index);
      }
      assert.deepEqual(outcomes, [false, false, false, false]);
    });
  }

  it("hears a Request's signal after the Request has been dropped", async () => {
    const controller = new AbortController();
    const response = await client().fetch(
      new Request(`${(await serve('h2', site)).url}/stall`, { signal: controller.signal }),
    );
    const body = response.text();
    await collectGarbage();
    controller.abort();
    await assert.rejects(body, { name: 'AbortError' });
  });

  it('decodes no more of a bomb than is read', async () => {
    const member = zlib.gzipSync(Buffer.alloc(2 ** 24));
    const bomb = zlib.gzipSync(Buffer.concat(Array(1000).fill(member)));
    const { url } = await serve('h2', (_request, response) =>
      response.writeHead(200, { 'content-encoding': 'gzip, gzip' }).end(bomb),
    );
    const before = process.memoryUsage().arrayBuffers;
    const reader = (await client().fetch(url)).body!.getReader();
    assert.ok((await reader.read()).value!.length <= 2 ** 20);
    await sleep(200);
    assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 24);
    await reader.cancel();
  });

  it('offers zstd only where it can decode it, and then all its frames', async () => {
    const skippable = Buffer.from('502a4d1802000000ffff', 'hex');
    const body = zstd
      ? Buffer.concat([zstd(Buffer.from('one ')), skippable, zstd(Buffer.from(TEXT))])
      : Buffer.of(1);
    const { url } = await serve('h2', ({ headers }, response) =>
      response
        .writeHead(200, { 'content-encoding': 'zstd', offer: headers['accept-encoding'] })
        .end(body),
    );
    const { fetch, unsupported } = client();
    const response = await fetch(url);
    assert.equal(response.headers.get('offer'), `gzip, deflate, br${zstd ? ', zstd' : ''}`);
    assert.deepEqual(
      unsupported.filter(({ kind }) => kind === 'http').map(({ id }) => id),
      zstd ? [] : ['zstd'],
    );
    if (zstd) assert.equal(await response.text(), `one ${TEXT}`);
    else await fails(response.text(), 'UNSUPPORTED');
  });

  it('gives a Response that clones, is read once, and may have any status', async () => {
    const { url } = await serve('http/1.1', (_request, response) =>
      response
        .writeHead(999, 'Go Away', { 'content-type': 'application/x-www-form-urlencoded' })
        .end('a=1'),
    );
    const response = await client().fetch(url);
    const copies = [response.clone(), response.clone(), response.clone()];
    assert.deepEqual(
      [copies[0].url, copies[0].status, copies[0].ok, copies[0].statusText],
      [`${url}/`, 999, false, 'Go Away'],
    );
    assert.equal((await copies[0].formData()).get('a'), '1');
    assert.equal((await copies[1].blob()).type, 'application/x-www-form-urlencoded');
    assert.equal(await new Response(copies[2].body).text(), 'a=1');
    if ('textStream' in response)
      assert.equal(await text((response.clone() as any).textStream()), 'a=1');
    const direct = await client().fetch(url);
    for (const each of [response, direct]) {
      assert.equal((await each.arrayBuffer()).byteLength, 3);
      await assert.rejects(each.text(), TypeError);
      assert.throws(() => each.clone(), TypeError);
      assert.deepEqual([each.bodyUsed, each.body!.locked], [true, true]);
    }
  });

  it('keeps cookies in a jar, through redirects, and only for their own host', async () => {
    const [{ url }, other] = [await serve('h2', site), await plain()];
    const { fetch } = client({ cookies: new CookieJar() });
    const cookieOf = async (path, init?) =>
      ((await (await fetch(url + path, init)).json()) as any).cookie;
    assert.equal(await cookieOf('/?status=302&to=/other'), 'b=2; a=1');
    assert.equal(await cookieOf('/other', { headers: { cookie: 'a=own' } }), 'a=own; b=2');
    assert.equal(await cookieOf('/', { credentials: 'omit' }), undefined);
    assert.equal(await cookieOf(`/?status=302&to=${other}/`), undefined);
    const broken = { getCookieString: () => 'a=1\r\nb: c', setCookie() {} };
    await fails(
      client({ cookies: broken }).fetch(url),
      'INVALID_ARG_VALUE',
      /cookie has a line break/,
    );
    await fails(
      client({
        cookies: { ...broken, getCookieString: () => Promise.reject(new Error('down')) },
      }).fetch(url),
      'CALLBACK_FAILED',
      /down/,
    );
    const stuck = client({ cookies: { ...broken, getCookieString: () => new Promise(() => {}) } });
    await assert.rejects(stuck.fetch(url, { signal: AbortSignal.timeout(10) }), {
      name: 'TimeoutError',
    });
    await Promise.all([fails(stuck.fetch(url), 'CLOSED'), stuck.close()]);
  });

  it('refuses, or warns of, what it would not act on', async () => {
    const [{ url }, { fetch }] = [await serve('h2', site), client()];
    const warnings = captureWarnings();
    for (const init of [
      { agent: {} },
      { dispatcher: {} },
      { kind: 'xhr' },
      { integrity: 'md5-a' },
      post('ab', { headers: { 'content-length': '1' } }),
    ])
      await fails(fetch(url, init as any), 'INVALID_ARG_VALUE');
    await fails(fetch(url, post({ a: 1 }) as any), 'INVALID_ARG_TYPE');
    await fails(fetch(url, { headers: { a: 'b'.repeat(131_073) } }), 'LIMIT_EXCEEDED');
    assert.doesNotMatch(
      String(await fetch(url, { headers: { authorization: 'secret\0' } }).catch(String)),
      /secret/,
    );
    await Promise.all([once(process, 'warning'), fetch(url, { heders: {} } as any)]);
    assert.match(warnings[0].message, /"heders".*headers/);
    for (const options of [
      { proxi: 'x' },
      { profile: undefined },
      { cookies: {} },
      { bodyTimeout: -1 },
      { proxy: 'ftp://a' },
      { proxyTls: {} },
      { headers: { 'a b': '' } },
    ])
      assert.throws(() => client(options), { code: /^ERR_TLSCRAFT_(INVALID_ARG|OUT_OF)/ });
  });
});
