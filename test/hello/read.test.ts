import assert from 'node:assert/strict';
import * as net from 'node:net';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { readClientHello } from 'tlscraft';
import { connect, createServer, greeted, HOST, listen } from '../support/tls';
import { helloWith, sni, toRecords } from './support';

const records = toRecords(helloWith([sni('example.test')]), 9);

async function trickle(stream: PassThrough, bytes: Buffer) {
  for (const byte of bytes)
    await new Promise((resolve) => stream.write(Buffer.of(byte), () => setImmediate(resolve)));
}

describe('readClientHello', () => {
  it('reads a byte at a time, and puts everything back', async () => {
    const stream = new PassThrough();
    const [hello] = await Promise.all([readClientHello(stream), trickle(stream, records)]);
    assert.equal(hello.serverName, 'example.test');
    assert.deepEqual(
      await buffer(stream.end('more')),
      Buffer.concat([records, Buffer.from('more')]),
    );
  });

  const routes = {
    'terminates TLS': (socket, server) => server.emit('connection', socket),
    pipes: (socket, server) =>
      socket.pipe(net.connect(server.address().port, HOST).on('error', () => {})).pipe(socket),
    'listens for data': (socket, server) => {
      const upstream = net.connect(server.address().port, HOST).on('error', () => {});
      upstream.pipe(socket.on('data', (data) => upstream.write(data)));
    },
  };
  for (const [name, route] of Object.entries(routes)) {
    it(`serves a proxy that then ${name}`, async () => {
      const server = createServer();
      await listen(server);
      let serverName;
      const proxy = net.createServer(async (socket) => {
        ({ serverName } = await readClientHello(socket.on('error', () => {})));
        route(socket, server);
      });
      assert.ifError(await greeted(connect(await listen(proxy), { servername: 'a.example.test' })));
      assert.equal(serverName, 'a.example.test');
    });
  }

  const start = records.subarray(0, 30);
  const failures = {
    NOT_TLS: [Buffer.from('GET / HTTP/1.1\r\n'), () => ({})],
    TIMEOUT: [start, () => ({ timeout: 20 })],
    ABORTED: [start, () => ({ signal: AbortSignal.timeout(20) })],
    TRUNCATED_HELLO: [start, (stream) => (setTimeout(() => stream.end(), 10), {})],
  } as const;
  for (const [code, [bytes, arrange]] of Object.entries(failures)) {
    it(`puts every byte back after ${code}`, async () => {
      const stream = new PassThrough();
      stream.write(bytes);
      await assert.rejects(readClientHello(stream, arrange(stream)), {
        code: `ERR_TLSCRAFT_${code}`,
      });
      assert.deepEqual(
        ['readable', 'error', 'close'].map((event) => stream.listenerCount(event)),
        [0, 0, 0],
      );
      assert.deepEqual(await buffer(stream.writableEnded ? stream : stream.end()), bytes);
    });
  }

  it('rejects for a stream that fails, is gone, or gives text', async () => {
    const failing = new PassThrough();
    const cause = new Error('reset');
    setImmediate(() => failing.destroy(cause));
    await assert.rejects(readClientHello(failing), cause);
    await assert.rejects(readClientHello(new PassThrough().destroy()), {
      code: 'ERR_TLSCRAFT_TRUNCATED_HELLO',
    });
    await assert.rejects(readClientHello(new PassThrough().setEncoding('utf8')), {
      code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE',
    });
    await assert.rejects(readClientHello(new PassThrough(), { signal: AbortSignal.abort() }), {
      name: 'AbortError',
    });
  });
});
