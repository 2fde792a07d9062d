import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import * as http2 from 'node:http2';
import * as net from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import * as zlib from 'node:zlib';
import { fixturePath, identity, temporaryFolder } from '../support/fixtures';
import { startNginx } from '../support/nginx';
import { inChild, needs, start, untilListening } from '../support/programs';
import { collectGarbage, freePort, HOST } from '../support/tls';
import {
  client,
  fails,
  frame,
  OK,
  PROTOCOLS,
  rawHttp1,
  rawHttp2,
  serve,
  textOf,
  until,
  urlOf,
} from './support';

const PROFILES = ['chrome', 'firefox', 'safari', 'curl-7.88', 'go-1.19', 'java-17', 'okhttp-3.13'];
const hello = (_request, response) => response.end('hello');
const many = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const RESET = (stream: number, code: number) => frame(3, 0, stream, [0, 0, 0, code]);
const GOAWAY = (last: number, code = 0) => frame(7, 0, 0, [0, 0, 0, last, 0, 0, 0, code]);

describe('http: connections', () => {
  for (const protocol of PROTOCOLS) {
    it(`pools, resumes, and shares nothing between clients, on ${protocol}`, async () => {
      const { url, sockets } = await serve(protocol, hello);
      const { fetch } = client({ idleTimeout: 300 });
      for (let round = 0; round < 5; round++) await textOf(fetch(url));
      assert.equal(sockets.length, 1);
      await once(sockets[0], 'close');
      await textOf(fetch(url));
      assert.equal(sockets[1].isSessionReused(), true);
      await textOf(client().fetch(url));
      assert.equal(sockets[2].isSessionReused(), false);
      await many(20, () => textOf(client({ maxSockets: 2 }).fetch(url)));
      const [limited, before] = [client({ maxSockets: 2 }), sockets.length];
      await many(20, () => textOf(limited.fetch(url)));
      assert.ok(sockets.length - before <= (protocol === 'h2' ? 1 : 2));
    });

    it(`has time limits for headers and for the body, and closes, on ${protocol}`, async () => {
      const { url, sockets } = await serve(
        protocol,
        (request, response) => request.url === '/part' && response.write('a'),
      );
      await fails(client({ headersTimeout: 100 }).fetch(url), 'TIMEOUT', /headersTimeout/);
      await fails(
        textOf(client({ bodyTimeout: 50 }).fetch(`${url}/part`)),
        'TIMEOUT',
        /bodyTimeout/,
      );
      const { fetch, close } = client();
      const underWay = [
        fails((await fetch(`${url}/part`)).text(), 'CLOSED'),
        fails(fetch(url), 'CLOSED'),
      ];
      const last = sockets.at(-1)!;
      await Promise.all([close(), ...underWay, fails(fetch(url), 'CLOSED')]);
      await until(() => last.destroyed);
    });

    it(`keeps the process alive only while someone waits, on ${protocol}`, async () => {
      const { url } = await serve(protocol, (request, response) =>
        setTimeout(
          () => (
            response.write('a'),
            request.url === '/' && setTimeout(() => response.end('b'), 50)
          ),
          50,
        ),
      );
      const output = await inChild(`
        const { fetch } = require('tlscraft/http').createClient({ profile: 'chrome', ca, headersTimeout: 0 });
        for (const round of [1, 2]) console.log(await (await fetch('${url}')).text());
        globalThis.unread = await fetch('${url}/endless');`);
      assert.equal(output, 'ab\nab\n');
    });

    it(`lets go of a response that is dropped unread, on ${protocol}`, async () => {
      let isClosed = false;
      const { url } = await serve(protocol, (_request, response) =>
        response.on('close', () => (isClosed = true)).write('a'),
      );
      const { fetch } = client();
      await fetch(url).then(({ status }) => assert.equal(status, 200));
      while (!isClosed) await collectGarbage();
    });

    it(`checks the certificate and its name, on ${protocol}`, async () => {
      const stranger = await serve(protocol, hello, identity('stranger'));
      assert.equal(
        (await fails(client().fetch(stranger.url), 'FETCH_FAILED')).code,
        'DEPTH_ZERO_SELF_SIGNED_CERT',
      );
      assert.equal(
        await textOf(client({ rejectUnauthorized: false }).fetch(stranger.url)),
        'hello',
      );
      const lookup = (_name, { all }, done) =>
        all ? done(null, [{ address: HOST, family: 4 }]) : done(null, HOST, 4);
      const { fetch } = client({ lookup });
      for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
        const misnamed = (await serve(protocol, hello, { maxVersion })).url.replace(
          'localhost',
          'wrong.invalid',
        );
        for (let round = 0; round < 2; round++)
          assert.equal(
            (await fails(fetch(misnamed), 'FETCH_FAILED')).code,
            'ERR_TLS_CERT_ALTNAME_INVALID',
          );
      }
    });
  }

  it('gives up on a server that never shakes hands', async () => {
    const url = await urlOf(net.createServer());
    await fails(client({ connectTimeout: 50 }).fetch(url), 'TIMEOUT', /connectTimeout/);
    await inChild(`await require('tlscraft/http').createClient({ profile: 'chrome', connectTimeout: 0 })
      .fetch('${url}', { signal: AbortSignal.timeout(50) }).catch(() => {})`);
  });

  it("keeps to the server's limit of streams, with bodies that cannot be sent twice", async () => {
    let [open, most] = [0, 0];
    const handler = async (request, response) => {
      most = Math.max(most, ++open);
      const body = await text(request);
      await sleep(1);
      open--;
      response.end(body);
    };
    const { url, sockets } = await serve('h2', handler, { settings: { maxConcurrentStreams: 3 } });
    const { fetch } = client();
    const answers = await many(60, (index) =>
      textOf(
        fetch(url, { method: 'POST', body: index % 2 ? Readable.from([`${index}`]) : `${index}` }),
      ),
    );
    assert.deepEqual([answers, sockets.length], [answers.map((_, index) => `${index}`), 1]);
    assert.ok(most <= 3);
  });

  it('goes on with many large responses unread, and reads them after the server has left', async () => {
    const body = Buffer.alloc(3 * 2 ** 20, 'x');
    let finished = 0;
    const { url, sockets } = await serve(
      'h2',
      // `response.end` leaves the end to an empty frame, which Node drops while the window is full.
      ({ stream }) => (stream.respond(), stream.end(body, () => finished++)),
      { maxSessionMemory: 100 },
    );
    for (const profile of ['chrome', 'firefox']) {
      const { fetch } = client({ profile });
      finished = 0;
      const unread = await many(8, () => fetch(url));
      await until(() => finished === 8);
      assert.equal((await textOf(fetch(url))).length, body.length);
      await once(sockets.at(-1)!.end(), 'close');
      await sleep(20);
      for (const response of unread)
        assert.ok(body.equals(Buffer.from(await response.arrayBuffer())));
    }
  });

  it('reads a response whole when the server leaves right behind it', async () => {
    for (let count = 1; count < 60; count++) {
      const url = await rawHttp2(async (socket, stream) => {
        socket.write(OK(stream));
        // Each ping makes the client write, during which Node's session does not read.
        for (let sent = 1; sent <= count; sent++) {
          socket.write(frame(6, 0, 0, Buffer.alloc(8)));
          socket.write(frame(0, sent === count ? 1 : 0, stream, Buffer.alloc(3000)));
          if (count % 2 && sent < count) await new Promise(setImmediate);
        }
        socket.end();
      });
      assert.equal((await textOf(client().fetch(url))).length, 3000 * count);
    }
  });

  it('repeats a request only if that is safe', async () => {
    const posting = { method: 'POST', body: 'x' };
    for (const refusal of [(stream) => RESET(stream, 7), () => GOAWAY(0), () => GOAWAY(0, 2)]) {
      let tries = 0;
      const url = await rawHttp2((socket, stream) =>
        socket.write(++tries < 3 ? refusal(stream) : OK(stream, 5)),
      );
      assert.deepEqual([(await client().fetch(url, posting)).status, tries], [200, 3]);
      tries = -100;
      await fails(client().fetch(url, posting), 'FETCH_FAILED');
      assert.equal(tries, -95);
    }
    for (const loss of [
      (socket, stream) => socket.write(RESET(stream, 2)),
      (socket) => socket.end(GOAWAY(1)),
      (socket) => socket.destroy(),
    ]) {
      let tries = 0;
      const url = await rawHttp2((socket, stream) => (tries++, loss(socket, stream)));
      await fails(client().fetch(url, posting), 'FETCH_FAILED');
      assert.equal(tries, 1);
    }
    // A kept connection that closes under the request.
    const used = new WeakSet();
    const once = (answer) => (socket, stream) =>
      used.has(socket) ? socket.destroy() : (used.add(socket), socket.write(answer(stream)));
    for (const url of [
      await rawHttp2(once((stream) => OK(stream, 5))),
      await rawHttp1(once(() => 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n')),
    ]) {
      const { fetch } = client();
      for (let round = 0; round < 3; round++) await textOf(fetch(url));
      await fails(fetch(url, posting), 'FETCH_FAILED');
    }
  });

  it('does not dial for ever a server that hangs up after each handshake', async () => {
    let connections = 0;
    const url = await urlOf(
      tls.createServer(
        { ...identity(), ALPNProtocols: ['h2'] },
        (socket) => (connections++, socket.on('error', () => {}).end()),
      ),
    );
    await fails(
      client().fetch(url, { method: 'POST', body: Readable.from(['a']) }),
      'FETCH_FAILED',
    );
    assert.equal(connections, 5);
  });

  it('leaves a connection on which a request has timed out', async () => {
    const url = await rawHttp2(
      (socket, stream, connection) => connection === 2 && socket.write(OK(stream, 5)),
    );
    const { fetch } = client({ headersTimeout: 600 });
    await fails(fetch(url), 'TIMEOUT');
    await assert.rejects(fetch(url, { signal: AbortSignal.timeout(300) }), {
      name: 'TimeoutError',
    });
    assert.equal((await fetch(url)).status, 200);
  });

  it('gives up an upload that was answered early, and a timer when a decoder ends early', async () => {
    const coded = zlib.brotliCompressSync('all');
    const url = await rawHttp1((socket, request) => {
      if (request.startsWith('POST'))
        return socket.pause().write('HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n');
      socket.write(
        `HTTP/1.1 200 OK\r\nContent-Encoding: br\r\nContent-Length: ${coded.length + 2}\r\n\r\n`,
      );
      socket.write(Buffer.concat([coded, Buffer.of(10)]), () =>
        setTimeout(() => socket.write('\n'), 50),
      );
    });
    const output = await inChild(`
      const { fetch } = require('tlscraft/http').createClient({ profile: 'chrome', ca, maxSockets: 1 });
      const { status } = await fetch('${url}', { method: 'POST', body: Buffer.alloc(2 ** 25) });
      console.log(String(status), await (await fetch('${url}')).text().catch(({ code }) => code));`);
    assert.match(output, /^413 (all|ERR_TLSCRAFT_DECODING_FAILED)\n$/);
  });

  it('never takes a cut or reset body for a whole one', async () => {
    const part = frame(0, 0, 1, 'part');
    const withLength = frame(1, 4, 1, [0x88, 0x5c, 1, 0x39]);
    const endings: [Buffer[], string?][] = [
      [[OK(1), part, RESET(1, 0)]],
      [[OK(1), part, RESET(1, 0), frame(0, 1, 1, 'late')]],
      [[OK(1), part, frame(8, 0, 0, [1])]],
      [[OK(1), part, RESET(1, 8)]],
      [[OK(1), part, RESET(1, 2)]],
      [[OK(1), part], 'end'],
      [[OK(1), part, GOAWAY(1)], 'end'],
      [[OK(1), part, GOAWAY(1, 1)]],
      [[OK(1), part, frame(0, 1, 1, 'last').subarray(0, 11)], 'end'],
      [[withLength, frame(0, 1, 1, 'part')]],
      [[withLength, part, RESET(1, 0)]],
      [[OK(1), part, frame(1, 5, 1, [0xff, 0x7f])]],
    ];
    for (const [index, [frames, close]] of endings.entries()) {
      const url = await rawHttp2((socket) => socket[close ?? 'write'](Buffer.concat(frames)));
      await assert.rejects(
        textOf(client().fetch(url)),
        { code: /TRUNCATED_BODY|FETCH_FAILED/ },
        `${index}`,
      );
    }
    for (const rest of [
      'Content-Length: 9\r\n\r\npart',
      'Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n',
    ]) {
      await fails(
        textOf(
          client().fetch(await rawHttp1((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`))),
        ),
        'TRUNCATED_BODY',
      );
    }
    assert.equal(
      await textOf(
        client().fetch(await rawHttp1((socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nall'))),
      ),
      'all',
    );
    const whole = await rawHttp2((socket) =>
      socket.end(Buffer.concat([OK(1), part, frame(0, 1, 1), RESET(1, 0), GOAWAY(1)])),
    );
    assert.equal(await textOf(client().fetch(whole)), 'part');
  });

  it('limits the size of headers, and drops none', async () => {
    for (const protocol of PROTOCOLS) {
      const { url } = await serve(
        protocol,
        (request, response) => {
          const [count, size] = request.url.slice(1).split('/').map(Number);
          response.setHeader('set-cookie', Array(count).fill('a'.repeat(size)));
          response.end();
        },
        { maxSendHeaderBlockLength: 2 ** 20 },
      );
      const { fetch } = client();
      assert.equal((await fetch(`${url}/1500/10`)).headers.getSetCookie().length, 1500);
      assert.equal((await fetch(`${url}/100/1000`)).headers.getSetCookie().length, 100);
      for (const path of ['/2001/1', '/140/1000']) await fails(fetch(url + path), 'LIMIT_EXCEEDED');
    }
  });

  it("follows a server's table size, sends long headers, and declines a push", async () => {
    for (const headerTableSize of [0, 100, 2 ** 20]) {
      const server = http2.createSecureServer({ ...identity(), settings: { headerTableSize } });
      server.on('stream', (stream, headers) => {
        if (stream.pushAllowed)
          stream.pushStream({ ':path': '/pushed' }, (_error, pushed) =>
            pushed.on('error', () => {}).respond(),
          );
        stream.end(headers.long);
      });
      const url = await urlOf(server);
      for (const profile of PROFILES) {
        const { fetch } = client({ profile });
        for (const long of ['a', 'é'.repeat(9000), 'a'])
          assert.equal(await textOf(fetch(url, { headers: { long } })), long);
      }
    }
  });

  it('completes requests against nginx, which ends each connection after ten, and nghttpd', async function () {
    needs(this, 'nginx', 'nghttpd');
    const [folder, page] = [temporaryFolder(), 'page '.repeat(100_000)];
    writeFileSync(join(folder, 'page.html'), page);
    const [key, cert] = [fixturePath('server-key.pem'), fixturePath('server-cert.pem')];
    const directives = `ssl_certificate ${cert}; ssl_certificate_key ${key}; root ${folder}; gzip on; keepalive_requests 10;`;
    const [second, third] = [await freePort(), await freePort()];
    const first = await startNginx(`listen ${HOST}:${second} ssl http2; ${directives}`);
    start('nghttpd', [
      '-a',
      HOST,
      '-d',
      folder,
      '--padding=50',
      '--trailer=a: b',
      `${third}`,
      key,
      cert,
    ]);
    await untilListening(third);
    for (const profile of PROFILES) {
      const { fetch } = client({ profile, maxSockets: 4 });
      for (const port of [first, second, third]) {
        const pages = await many(profile === 'chrome' ? 80 : 3, () =>
          textOf(fetch(`https://localhost:${port}/page.html`)),
        );
        assert.ok(pages.every((each) => each === page));
      }
    }
  });
});
