import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { inChild, PRELUDE } from '../support/programs';
import {
  attempt,
  clientContext,
  collectGarbage,
  connect,
  createServer,
  greeted,
  handshake,
  HOST,
  listen,
  VERSIONS,
} from '../support/tls';
import { peers, register, texts, TYPE } from './support';

describe('custom extensions: lifetime', () => {
  const destroyers = {
    'its socket': (socket) => socket.destroy(),
    'the socket beneath, then its own': (socket) => (socket._parent?.destroy(), socket.destroy()),
  };
  for (const maxVersion of VERSIONS) {
    for (const callback of ['add', 'parse']) {
      for (const [name, destroy] of Object.entries(destroyers)) {
        it(`lets ${callback} destroy ${name} on ${maxVersion}`, async () => {
          const destroying = { [callback]: (...args) => void destroy(args.at(-1).socket) };
          for (const sides of [
            [destroying, undefined],
            [undefined, destroying],
          ]) {
            const { server, secureContext } = peers(sides[0], sides[1], { maxVersion });
            const socket = net.connect(await listen(server), HOST);
            await once(socket, 'connect');
            assert.ok(await greeted(connect(0, { socket, secureContext })));
          }
        });
      }
    }
  }

  it('lets a callback end its socket', async () => {
    const { server, secureContext } = peers({
      parse: (_t, _c, _d, { socket }) => void socket.end(),
    });
    const client = connect(await listen(server), { secureContext }).on('error', () => {});
    await new Promise((resolve) => client.resume().on('close', resolve));
    assert.equal(client.destroyed, true);
  });

  it('lets a callback close the server, remove itself and register another', async () => {
    const server = createServer();
    const secureContext = clientContext();
    register(secureContext);
    register(secureContext, { extensionType: TYPE + 1 });
    const registration = register(server, {
      add: () => Buffer.from('old'),
      parse() {
        registration.remove();
        register(server, { data: Buffer.from('new'), parse: () => void server.close() });
        register(server, { extensionType: TYPE + 1, data: Buffer.from('other') });
      },
    });
    assert.deepEqual(texts((await handshake(server, { secureContext })).client), ['old']);
    assert.deepEqual(texts((await attempt(server, { secureContext })).client), ['new', 'other']);
    assert.equal(server.listening, false);
  });

  it('finishes a handshake whose context was replaced and collected meanwhile', async () => {
    const { server, secureContext } = peers({ add: () => Buffer.from('server') }, undefined, {
      SNICallback(_name, done) {
        server.setSecureContext({});
        collectGarbage().then(() => done(null));
      },
    });
    assert.deepEqual(texts((await handshake(server, { secureContext })).client), ['server']);
  });

  it('frees a context that its own callback closes over, and its socket', async () => {
    const { server } = peers();
    const references = await (async () => {
      const secureContext = clientContext();
      register(secureContext, { add: () => Buffer.from(typeof secureContext) });
      const port = await listen(server);
      const client = tls.connect({ port, host: HOST, secureContext });
      assert.ifError(await greeted(client));
      await once(client.destroy(), 'close');
      return [secureContext, secureContext.context, client].map((each) => new WeakRef(each));
    })();
    await collectGarbage();
    assert.deepEqual(
      references.map((each) => typeof each.deref()),
      Array(3).fill('undefined'),
    );
  });

  it('still has what the peer sent after the SSL is freed and others have come and gone', async () => {
    const { server, secureContext } = peers();
    const { client, peer } = await handshake(server, { secureContext });
    await Promise.all([once(client.end(), 'close'), once(peer, 'close')]);
    for (let round = 0; round < 300; round++)
      (await handshake(server, { secureContext })).client.destroy();
    await collectGarbage();
    assert.deepEqual(
      [texts(client), texts(peer), texts(peer)],
      [['server'], ['client'], ['client']],
    );
  });

  it('survives the collection of sockets whose SSL is still alive', async () => {
    const secureContext = clientContext();
    register(secureContext);
    const references = Array.from({ length: 200 }, () => {
      const socket: any = new tls.TLSSocket(undefined as any, { secureContext });
      // As when Node moves on to a second address: the handle closes, and keeps its SSL.
      socket.ssl = null;
      return new WeakRef(socket.destroy());
    });
    await collectGarbage();
    assert.equal(references.filter((each) => each.deref()).length, 0);
  });

  const traffic = (parse: string) => `
    const options = { extensionType: 4660, context: 0x480, add: () => Buffer.alloc(9), parse: ${parse} };
    const server = tls.createServer(identity()).listen(0, host);
    const secureContext = tls.createSecureContext({ ca });
    tlscraft.addCustomExtension(server, options);
    tlscraft.addCustomExtension(secureContext, options);
    const next = () => tls.connect({ port: server.address().port, host, secureContext }, function () {
      this.destroy();
      next();
    }).on('error', () => {});
    server.on('listening', () => { for (let i = 0; i < 10; i++) next(); });`;

  it('lets workers be terminated in mid-handshake and in mid-callback', async () => {
    const report = `require('node:worker_threads').parentPort.postMessage(0)`;
    const scripts = [
      `() => { ${report}; }`,
      `() => { ${report}; for (;;); }`,
      `() => { ${report}; process.exit(); }`,
    ];
    // The main thread never loads the addon, so Node would unload it with each worker.
    const output = await inChild(`
      const { Worker } = require('node:worker_threads');
      for (let round = 0; round < 4; round++) {
        for (const script of ${JSON.stringify(scripts.map((parse) => PRELUDE + traffic(parse)))}) {
          const worker = new Worker(script, { eval: true });
          await once(worker, 'message');
          await new Promise((resolve) => setTimeout(resolve, round * 7));
          await worker.terminate();
        }
      }
      new tls.TLSSocket().destroy();
      console.log('alive');`);
    assert.equal(output, 'alive\n');
  });

  it('lets the process exit from a callback', async () => {
    assert.equal(await inChild(traffic(`() => { console.log('bye'); process.exit(0); }`)), 'bye\n');
  });
});
