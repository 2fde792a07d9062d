import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import * as tls from 'node:tls';
import { Agent, fetch } from 'undici';
import { afterTest } from '../support/cleanup';
import { identity } from '../support/fixtures';
import {
  captureWarnings,
  clientContext,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  HOST,
  httpsGet,
  listen,
  streamPair,
  withSecondAddress,
} from '../support/tls';
import { CH, EE, messages, peers, register, SH13, texts } from './support';

describe('custom extensions: targets and transports', () => {
  const echo = (req, res) => res.end(texts(req.socket).join());
  const offering = () => {
    const secureContext = clientContext();
    register(secureContext, { data: Buffer.from('client') });
    return secureContext;
  };

  it('takes a raw context', async () => {
    const server = createServer();
    const secureContext = clientContext();
    register(server);
    register(secureContext.context, { data: Buffer.from('raw') });
    assert.deepEqual(texts((await handshake(server, { secureContext })).peer), ['raw']);
  });

  it('works under https and undici', async () => {
    const server = https.createServer(identity(), echo);
    register(server);
    const port = await listen(server);
    const secureContext = offering();
    assert.equal(await httpsGet(port, { secureContext } as any), 'client');
    const dispatcher = new Agent({ connect: { secureContext } });
    afterTest(() => dispatcher.destroy());
    assert.equal(await (await fetch(`https://${HOST}:${port}`, { dispatcher })).text(), 'client');
  });

  it('works under http2, whose sockets are proxies', async () => {
    const server = http2.createSecureServer(identity(), echo);
    register(server, { data: Buffer.from('server') });
    const session = http2.connect(`https://localhost:${await listen(server)}`, {
      secureContext: offering(),
      host: HOST,
    });
    afterTest(() => session.destroy());
    assert.equal(await text(session.request()), 'client');
    assert.deepEqual(texts(session.socket), ['server']);
  });

  it('works over another stream, and inside another TLS connection', async () => {
    const { server, secureContext } = peers();
    const [near, far] = streamPair();
    const outer = tls.createServer(identity(), (socket) => server.emit('connection', socket));
    outer.emit('connection', far);
    const tunnel = connect(0, { socket: near });
    await once(tunnel, 'secureConnect');
    const client = connect(0, { socket: tunnel, secureContext });
    assert.ifError(await greeted(client));
    assert.deepEqual([texts(client), texts(tunnel)], [['server'], []]);
  });

  it('follows a client to its second address', async () => {
    const { server, secureContext } = peers();
    const options = await withSecondAddress(await listen(server));
    const { client } = await handshake(server, { secureContext, ...options });
    assert.deepEqual(texts(client), ['server']);
  });

  it('survives setSecureContext, and can still be removed', async () => {
    const server = createServer();
    const registration = register(server, { data: Buffer.from('server') });
    const secureContext = offering();
    server.setSecureContext(identity('p384'));
    const { client } = await handshake(server, { secureContext });
    assert.deepEqual([client.getPeerCertificate().subject.CN, texts(client)], ['p384', ['server']]);
    registration.remove();
    assert.deepEqual(texts((await handshake(server, { secureContext })).client), []);
    server.setSecureContext(identity());
    assert.deepEqual(texts((await handshake(server, { secureContext })).client), []);
  });

  it('registers a removed type again, with another mask', async () => {
    const server = createServer();
    const secureContext = clientContext();
    register(secureContext, { context: CH | EE | SH13 });
    const first = register(server, { context: CH | EE, data: Buffer.from('1') });
    first.remove();
    register(server, { context: CH | SH13, data: Buffer.from('2') });
    first.remove();
    const { client } = await handshake(server, { secureContext });
    assert.deepEqual([texts(client), messages(client)], [['2'], [SH13]]);
  });

  const selectors = {
    SNICallback: (context) =>
      createServer({ SNICallback: (_name, done) => setImmediate(done, null, context) }),
    addContext(context) {
      const server = createServer();
      server.addContext('localhost', context);
      return server;
    },
  };
  for (const [name, serve] of Object.entries(selectors)) {
    it(`works on a server with ${name}`, async () => {
      const server = serve(tls.createSecureContext(identity('p384')));
      register(server, { data: Buffer.from('server') });
      const { client } = await handshake(server, { secureContext: offering() });
      assert.deepEqual(
        [client.getPeerCertificate().subject.CN, texts(client)],
        ['p384', ['server']],
      );
    });

    it(`works on a server with ${name} after a HelloRetryRequest`, async () => {
      const server = serve(tls.createSecureContext(identity('p384')));
      server.setSecureContext({ ...identity(), ...FORCE_RETRY });
      register(server, { data: Buffer.from('server') });
      const { client, peer } = await handshake(server, { secureContext: offering() });
      assert.deepEqual(
        [client.getPeerCertificate().subject.CN, texts(client), texts(peer)],
        ['p384', ['server'], ['client']],
      );
    });

    it(`warns once of an extension on a context from ${name}`, async () => {
      const warnings = captureWarnings();
      const context = tls.createSecureContext(identity('p384'));
      register(context, { data: Buffer.from('dead') });
      const server = serve(context);
      await handshake(server, { secureContext: offering() });
      await handshake(server, { secureContext: offering() });
      assert.deepEqual(
        warnings.map(({ code }) => code),
        ['TLSCRAFT_SNI_CONTEXT'],
      );
      assert.match(warnings[0].message, /addCustomExtension has no effect.*Call it on the server/);
    });
  }

  it('gives each callback its own socket among 400 handshakes at once', async () => {
    const names = new WeakMap<tls.TLSSocket, string>();
    const { server, secureContext } = peers(
      {
        parse: (_type, _context, data, { socket }) => void names.set(socket, String(data)),
        add: (_type, _context, { socket }) =>
          Buffer.from(`${names.get(socket)} ${socket.remotePort}`),
      },
      { add: (_type, _context, { socket }) => Buffer.from(names.get(socket)!) },
      { SNICallback: (_name, done) => setTimeout(done, Math.random() * 20, null) },
    );
    const port = await listen(server);
    const connections = Array.from({ length: 400 }, async (_, index) => {
      const client = connect(port, { secureContext });
      names.set(client, `client-${index}`);
      assert.ifError(await greeted(client));
      assert.deepEqual(texts(client), [`client-${index} ${client.localPort}`]);
    });
    await Promise.all(connections);
  });

  it('leaves the sockets of other contexts alone', async () => {
    register(clientContext());
    const { client, peer } = await handshake(createServer());
    for (const socket of [client, peer]) {
      assert.doesNotMatch(
        Object.getOwnPropertySymbols((socket as any)._tlsOptions)
          .map(String)
          .join(),
        /tlscraft/,
      );
    }
  });
});
