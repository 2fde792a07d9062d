import assert from 'node:assert/strict';
import { once } from 'node:events';
import { TlsAlert } from 'tlscraft';
import { ALERTS } from '../../lib/wire/alerts';
import {
  assertAlert,
  attempt,
  connect,
  greeted,
  handshake,
  httpsGet,
  listen,
  nextOutcome,
  tap,
  VERSIONS,
} from '../support/tls';
import { CH, EE, peers, register, TICKET, TYPE } from './support';

const throwing = (value) => () => {
  throw value;
};

describe('custom extensions: failing callbacks', () => {
  for (const maxVersion of VERSIONS) {
    it(`rejects with decode_error when parse returns false on ${maxVersion}`, async () => {
      const { server, secureContext } = peers({ parse: () => false }, undefined, { maxVersion });
      const { clientError, serverError } = await attempt(server, { secureContext });
      assert.equal(serverError.code, 'ERR_TLSCRAFT_EXTENSION_REJECTED');
      assertAlert(clientError, 'decode_error');
    });

    for (const callback of ['add', 'parse']) {
      it(`sends the alert that a server's ${callback} throws on ${maxVersion}`, async () => {
        const alert = new TlsAlert('access_denied');
        const { server, secureContext } = peers({ [callback]: throwing(alert) }, undefined, {
          maxVersion,
        });
        let address;
        server.on('tlsClientError', (_error, socket) => (address = socket.remoteAddress));
        const { clientError, serverError } = await attempt(server, { secureContext });
        assert.equal(serverError.code, 'ERR_TLSCRAFT_CALLBACK_FAILED');
        assert.equal(serverError.cause, alert);
        assert.equal(address, '127.0.0.1');
        assertAlert(clientError, 'access_denied');
      });
    }
  }

  it("lets a failed socket's close listeners ask about its TLS", async () => {
    const { server, secureContext } = peers(undefined, { parse: throwing(new Error('no')) });
    const client = connect(await listen(server), { secureContext });
    const answers: unknown[] = [];
    const ask = () => answers.push(client.getProtocol());
    await new Promise((resolve) => client.on('error', ask).on('close', ask).on('close', resolve));
    assert.deepEqual(answers, ['TLSv1.3', null]);
  });

  it('puts every alert that TlsAlert accepts on the wire unchanged', async () => {
    let alert;
    const { server, secureContext } = peers({ parse: () => throwing(alert)() });
    const { port, packets } = await tap(await listen(server));
    for (const description of Object.values(ALERTS)) {
      alert = new TlsAlert(description);
      await greeted(connect(port, { secureContext }));
      const reply = packets.findLast((packet) => !packet.fromClient)!;
      assert.deepEqual([...reply.bytes], [21, 3, 3, 0, 2, 2, description]);
    }
  });

  it("gives a client's error its cause, also when a request is waiting to be written", async () => {
    const alert = new TlsAlert('insufficient_security');
    const { server, secureContext } = peers(
      undefined,
      { parse: throwing(alert) },
      { maxVersion: 'TLSv1.2' },
    );
    const outcome = nextOutcome(server);
    await assert.rejects(httpsGet(await listen(server), { secureContext } as any), {
      cause: alert,
    });
    assertAlert((await outcome).serverError, 'insufficient_security');
  });

  it('reports a failure after the handshake once, and closes', async () => {
    const context = CH | TICKET;
    const { server, secureContext } = peers(
      { context, data: Buffer.from('x') },
      { context, parse: () => false },
    );
    const client = connect(await listen(server), { secureContext });
    const codes: string[] = [];
    client.on('error', ({ code }) => codes.push(code));
    await new Promise((resolve) => client.on('close', resolve));
    assert.deepEqual(codes, ['ERR_TLSCRAFT_EXTENSION_REJECTED']);
  });

  it('carries any thrown value, and serves the next client', async () => {
    const hostile = new Proxy({}, { get: throwing(1), getPrototypeOf: throwing(2) });
    const queue = [undefined, null, 'text', Symbol('s'), hostile];
    const { server, secureContext } = peers({
      parse: () => queue.length === 0 || throwing(queue[0])(),
    });
    for (; queue.length > 0; queue.shift()) {
      const { clientError, serverError } = await attempt(server, { secureContext });
      assert.ok(serverError.cause === queue[0]);
      assertAlert(clientError, 'internal_error');
    }
    await handshake(server, { secureContext });
  });

  it('survives a callback that overflows the stack', async () => {
    const recurse = () => recurse() + 1;
    const { server, secureContext } = peers({ parse: recurse });
    assert.ok((await attempt(server, { secureContext })).serverError.cause instanceof RangeError);
  });

  const wrongResults = [
    ['add', 'a string', () => 'text', /returned a string/],
    ['add', 'a Promise', async () => Buffer.alloc(1), /returned a Promise/],
    ['add', 'a thenable', () => ({ then() {} }), /returned an object/],
  ] as const;
  for (const [callback, name, result, message] of wrongResults) {
    it(`fails the handshake when ${callback} returns ${name}`, async () => {
      const { server, secureContext } = peers({ [callback]: result });
      const { serverError } = await attempt(server, { secureContext });
      assert.equal(serverError.code, 'ERR_TLSCRAFT_INVALID_CALLBACK_RESULT');
      assert.match(serverError.message, message);
    });
  }

  it('limits the sum of payloads for each message, not for the connection', async () => {
    const big = {
      context: CH | EE | TICKET,
      add: (_type, context) => Buffer.alloc(context === EE ? 0 : 40_000),
    };
    const { server, secureContext } = peers(big, big);
    await handshake(server, { secureContext });
    register(secureContext, { extensionType: TYPE + 1, context: CH, data: Buffer.alloc(30_000) });
    const [error] = await once(connect(await listen(server), { secureContext }), 'error');
    assert.equal(error.code, 'ERR_TLSCRAFT_PAYLOAD_TOO_LARGE');
    assert.match(error.message, /ClientHello take 70008 bytes/);
  });

  it('never sends in the clear what a callback writes', async () => {
    const add = (_type, _context, { socket }) => void socket.write('top secret');
    const { server, secureContext } = peers(undefined, { add });
    const { port, sent } = await tap(await listen(server));
    const outcome = nextOutcome(server);
    connect(port, { secureContext });
    const [data] = await once((await outcome).peer, 'data');
    assert.equal(String(data), 'top secret');
    assert.equal(sent().includes('top secret'), false);
  });
});
