import assert from 'node:assert/strict';
import { once } from 'node:events';
import { addCustomExtension, constants, getPeerExtensions, isPredefinedExtension } from 'tlscraft';
import { identity } from '../support/fixtures';
import {
  assertAlert,
  attempt,
  clientContext,
  createServer,
  FORCE_RETRY,
  handshake,
  VERSIONS,
} from '../support/tls';
import {
  CERT,
  CH,
  CR,
  EE,
  HELLOS,
  HRR,
  messages,
  peers,
  register,
  SH12,
  SH13,
  texts,
  TICKET,
  TYPE,
} from './support';

describe('custom extensions: messages', () => {
  const cases = [
    ['TLS 1.2 ServerHello', SH12, { maxVersion: 'TLSv1.2' }, 1],
    ['TLS 1.3 ServerHello', SH13, {}, 1],
    ['EncryptedExtensions', EE, {}, 1],
    ['HelloRetryRequest', HRR, FORCE_RETRY, 1],
    ["the server's Certificate", CERT, { ca: undefined }, 1],
    ['NewSessionTicket', TICKET, {}, 2],
    ['CertificateRequest', CR, { requestCert: true }, 1],
  ] as const;
  for (const [name, flag, options, count] of cases) {
    it(`answers a ClientHello in ${name}`, async () => {
      const add = (type, context) => Buffer.from(`${type}/${context}`);
      const both = { context: CH | flag, add };
      const { server, secureContext } = peers(both, both, options);
      const { client, peer } = await handshake(server, { secureContext });
      const entry = (context) => ({ extensionType: TYPE, context, data: add(TYPE, context) });
      assert.deepEqual(getPeerExtensions(peer), [entry(CH)]);
      assert.deepEqual(getPeerExtensions(client), Array(count).fill(entry(flag)));
    });
  }

  it('carries static data in all those messages at once, and parses a repeated hello once', async () => {
    const both = { context: CH | SH13 | EE | CR | TICKET, data: Buffer.from('x') };
    const { server, secureContext } = peers(both, both, { ...FORCE_RETRY, requestCert: true });
    const { client, peer } = await handshake(server, { secureContext });
    assert.deepEqual([messages(client), messages(peer)], [[SH13, EE, CR, TICKET, TICKET], [CH]]);
  });

  it("answers a CertificateRequest in each entry of the client's Certificate", async () => {
    const seen: unknown[] = [];
    const server = createServer({ requestCert: true });
    register(server, {
      context: CR | CERT,
      data: Buffer.from('ask'),
      parse: (_type, context, data, { certificate, chainIndex }) =>
        void seen.push([context, String(data), certificate!.subject, chainIndex]),
    });
    const secureContext = clientContext(identity('chained'));
    register(secureContext, {
      context: CR | CERT,
      add: (_type, _context, info) =>
        Buffer.from(`${info.chainIndex} ${info.certificate!.subject}`),
    });
    const { client } = await handshake(server, { secureContext });
    assert.deepEqual(texts(client), ['ask']);
    assert.deepEqual(seen, [
      [CERT, '0 CN=chained', 'CN=chained', 0],
      [CERT, '1 CN=tlscraft test intermediate', 'CN=tlscraft test intermediate', 1],
    ]);
  });

  it('repeats the first payload after a HelloRetryRequest, and parses it once', async () => {
    let adds = 0;
    let parses = 0;
    const { server, secureContext } = peers(
      { context: CH | HRR, data: Buffer.from('retry'), parse: () => void parses++ },
      { context: CH | HRR, add: () => Buffer.from(`call ${++adds}`) },
      FORCE_RETRY,
    );
    const { client, peer } = await handshake(server, { secureContext });
    assert.deepEqual([adds, parses, texts(peer), texts(client)], [1, 1, ['call 1'], ['retry']]);
  });

  it('repeats each of several answers after a HelloRetryRequest, a skip too', async () => {
    const server = createServer(FORCE_RETRY);
    const secureContext = clientContext();
    const reused = Buffer.alloc(1);
    let adds = 0;
    for (const extensionType of [TYPE, TYPE + 1, TYPE + 2]) {
      register(server, { extensionType });
      const add = () => (++adds === 2 ? null : reused.fill(String(adds)));
      register(secureContext, { extensionType, add });
    }
    const { peer } = await handshake(server, { secureContext });
    assert.deepEqual([adds, texts(peer)], [3, ['1', '3']]);
  });

  it('keeps the set that a connection started with', async () => {
    const { server, secureContext } = peers();
    const earlier = register(server, { extensionType: TYPE + 1, data: Buffer.from('earlier') });
    const later = { extensionType: TYPE + 2, add: () => Buffer.from('later') };
    register(secureContext, { extensionType: TYPE + 1 });
    register(secureContext, { extensionType: TYPE + 2 });
    server.once('connection', () => {
      earlier.remove();
      register(server, later);
    });
    const seen = async () => texts((await handshake(server, { secureContext })).client);
    assert.deepEqual(await seen(), ['server', 'earlier']);
    assert.deepEqual(await seen(), ['server', 'later']);
  });

  it('calls add and parse with their options as this', async () => {
    const { server, secureContext } = peers();
    const receivers: unknown[] = [];
    const options = {
      extensionType: TYPE + 1,
      context: CH | EE,
      add() {
        receivers.push(this);
        return Buffer.alloc(0);
      },
      parse() {
        receivers.push(this);
      },
    };
    for (const target of [server, secureContext]) addCustomExtension(target, options);
    await handshake(server, { secureContext });
    assert.deepEqual(
      receivers.map((each) => each === options),
      [true, true, true, true],
    );
  });

  it('asks again in a renegotiation, and keeps a bounded history', async () => {
    let adds = 0;
    const { server, secureContext } = peers(
      undefined,
      { add: () => Buffer.from(`${++adds}`) },
      { maxVersion: 'TLSv1.2' },
    );
    const { client, peer } = await handshake(server, { secureContext });
    for (let round = 0; round < 20; round++) {
      (peer as any)._handle.handshakes = 0; // Node allows three.
      client.renegotiate({}, () => {});
      await once(client, 'secure');
      await new Promise(setImmediate);
    }
    assert.deepEqual(
      texts(peer),
      Array.from({ length: 16 }, (_, i) => `${i + 6}`),
    );
  });

  for (const maxVersion of VERSIONS) {
    it(`is exchanged on ${maxVersion} resumption, unless told to be ignored`, async () => {
      const { server, secureContext } = peers(undefined, undefined, { maxVersion });
      const context = HELLOS | constants.SSL_EXT_IGNORE_ON_RESUMPTION;
      for (const target of [server, secureContext]) {
        register(target, { extensionType: TYPE + 1, context, data: Buffer.from('full') });
      }
      const first = await handshake(server, { secureContext });
      assert.deepEqual(texts(first.client), ['server', 'full']);
      const { client, peer } = await handshake(server, { secureContext, session: first.session });
      assert.equal(client.isSessionReused(), true);
      assert.deepEqual([texts(client), texts(peer)], [['server'], ['client']]);
    });

    it(`applies the version flags on ${maxVersion}`, async () => {
      const server = createServer({ maxVersion });
      const secureContext = clientContext();
      const flags = [
        'TLS1_2_AND_BELOW_ONLY',
        'TLS1_3_ONLY',
        'TLS_ONLY',
        'TLS_IMPLEMENTATION_ONLY',
        'SSL3_ALLOWED',
      ];
      for (const [index, flag] of flags.entries()) {
        const context = HELLOS | constants[`SSL_EXT_${flag}`];
        const options = { extensionType: TYPE + index, context, data: Buffer.from(flag) };
        for (const target of [server, secureContext]) register(target, options);
      }
      const { client, peer } = await handshake(server, { secureContext });
      const expected = flags.toSpliced(maxVersion === 'TLSv1.3' ? 0 : 1, 1);
      assert.deepEqual([texts(client), texts(peer)], [expected, expected]);
    });

    it(`sends no answer on ${maxVersion} when add skips the offer`, async () => {
      const { server, secureContext } = peers(
        { add: () => assert.fail('asked') },
        { add: () => null },
        { maxVersion },
      );
      const { client, peer } = await handshake(server, { secureContext });
      assert.deepEqual([texts(client), texts(peer)], [[], []]);
    });
  }

  it('does not offer a TLS 1.3 extension from a TLS 1.2 client', async () => {
    const server = createServer();
    const secureContext = clientContext({ maxVersion: 'TLSv1.2' });
    register(server);
    register(secureContext, { context: CH | constants.SSL_EXT_TLS1_3_ONLY });
    assert.deepEqual(texts((await handshake(server, { secureContext })).peer), []);
  });

  it("gives a server with empty data and parse the client's bytes", async () => {
    const seen: unknown[] = [];
    const parse = (type, context, data) => Boolean(seen.push([type, context, data]));
    const { server, secureContext } = peers(
      { context: CH, data: Buffer.alloc(0), parse },
      { context: CH, data: new Uint8Array([1, 2]) },
    );
    await handshake(server, { secureContext });
    assert.deepEqual(seen, [[TYPE, CH, Buffer.from([1, 2])]]);
  });

  it('offers an empty extension for a client that only reads', async () => {
    const { server, secureContext } = peers(undefined, { parse: () => true });
    const { client, peer } = await handshake(server, { secureContext });
    assert.deepEqual([texts(client), texts(peer)], [['server'], ['']]);
  });

  it('sends nothing from a server that only reads', async () => {
    const { server, secureContext } = peers({});
    const { client, peer } = await handshake(server, { secureContext });
    assert.deepEqual([messages(client), messages(peer)], [[], [CH]]);
  });

  it('refuses an extension in a message that its mask lacks', async () => {
    const { server, secureContext } = peers({ context: CH | SH13, data: Buffer.from('x') });
    const { clientError, serverError } = await attempt(server, { secureContext });
    assert.equal(clientError.code, 'ERR_TLSCRAFT_UNEXPECTED_EXTENSION');
    assert.ok(serverError);
  });

  it('refuses an extension that a server does not expect in a ClientHello', async () => {
    const { server, secureContext } = peers({ context: TICKET });
    assertAlert((await attempt(server, { secureContext })).clientError, 'illegal_parameter');
  });

  it('copies bytes on the way in and out', async () => {
    const data = Buffer.from('client');
    const { server, secureContext } = peers(
      { parse: (_t, _c, bytes) => void bytes.fill(0) },
      { data },
    );
    data.fill(0);
    const { peer } = await handshake(server, { secureContext });
    getPeerExtensions(peer)[0].data.fill(0);
    assert.deepEqual(texts(peer), ['client']);
  });

  it('carries the largest payload that it accepts', async () => {
    const data = Buffer.alloc(61_436, 7);
    const { server, secureContext } = peers({ context: CH }, { context: CH, data });
    const { peer } = await handshake(server, { secureContext });
    assert.deepEqual(getPeerExtensions(peer)[0].data, data);
  });

  for (const maxVersion of VERSIONS) {
    it(`delivers every type that it accepts on ${maxVersion}`, async () => {
      const low = Array.from({ length: 80 }, (_, type) => type);
      const candidates = [...low, 2570, 13172, 17513, 64768, 65037, 65280, 65281, 65535];
      const usable = candidates.filter((type) => !isPredefinedExtension(type) || type === 18);
      const server = createServer({ maxVersion });
      const secureContext = clientContext();
      for (const extensionType of usable) {
        for (const target of [server, secureContext]) {
          addCustomExtension(target, { extensionType, context: CH, data: Buffer.alloc(0) });
        }
      }
      const { peer } = await handshake(server, { secureContext });
      const received = getPeerExtensions(peer).map((each) => each.extensionType);
      assert.deepEqual(
        received.sort((a, b) => a - b),
        usable,
      );
    });
  }
});
