import assert from 'node:assert/strict';
import { constants } from 'node:crypto';
import { once } from 'node:events';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import * as https from 'node:https';
import * as net from 'node:net';
import {
  capabilities,
  configureContext,
  getClientHello,
  impersonate,
  isPredefinedExtension,
  toHelloSpec,
} from 'tlscraft';
import { CERT, CH, register, SH12, texts } from '../extensions/support';
import { ca, identity } from '../support/fixtures';
import { skip } from '../support/programs';
import {
  attempt,
  captureWarnings,
  connect,
  createServer,
  handshake,
  HOST,
  httpsGet,
  listen,
  VERSIONS,
} from '../support/tls';
import { as, helloOf, JA4, specWith, trackingServer } from './support';

const payload = (hello, type) =>
  hello.extensions.find((each) => each.type === type)?.data.toString('hex');
const effectOn = ({ unsupported }, type) =>
  unsupported.find(({ kind, id }) => kind === 'extension' && id === type)?.effect;

describe('impersonate: options of a connection', () => {
  it('passes on checkServerIdentity and rejectUnauthorized', async () => {
    const checkServerIdentity = () => new Error('wrong pin');
    assert.equal(
      (await attempt(createServer(), as('chrome', { checkServerIdentity }))).clientError.message,
      'wrong pin',
    );
    const { client } = await handshake(
      createServer(identity('stranger')),
      as('chrome', { rejectUnauthorized: false }),
    );
    assert.equal(client.authorized, false);
  });

  it('sends the ALPNProtocols that it is given, and says that they differ', async () => {
    for (const [template, ALPNProtocols, expected, effect] of [
      ['chrome', ['h2'], ['h2'], 'altered'],
      ['chrome', Buffer.from('\x08http/1.1'), ['http/1.1'], 'altered'],
      ['chrome', ['h2', 'http/1.1'], ['h2', 'http/1.1'], undefined],
      ['chrome', [], [], 'omitted'],
      [specWith(), ['h2', 'http/1.1'], ['h2', 'http/1.1'], 'altered'],
    ] as any[]) {
      const made = impersonate(template, { ca, ALPNProtocols });
      const hello = await helloOf(made.tlsOptions);
      assert.deepEqual([hello.alpnProtocols, effectOn(made, 16)], [expected, effect]);
      assert.equal(
        payload(hello, 0x44cd) !== undefined,
        template === 'chrome' && expected.includes('h2'),
      );
    }
    for (const ALPNProtocols of [[''], Buffer.of(5, 1), ['x'.repeat(256)]]) {
      assert.throws(() => as('chrome', { ALPNProtocols }), {
        code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE',
      });
    }
  });

  it('works when the whole result is spread', async () => {
    assert.equal((await helloOf({ ...impersonate('chrome', { ca }) })).ja4, JA4.chrome);
  });

  it("gives a copy of a profile's spec", async () => {
    const spec = toHelloSpec('chrome');
    assert.equal((await helloOf(as(JSON.parse(JSON.stringify(spec))))).ja4, JA4.chrome);
    spec.cipherSuites.length = 0;
    assert.deepEqual(
      [spec.shuffleExtensions, (await helloOf(as('chrome'))).ja4],
      [true, JA4.chrome],
    );
  });
});

describe('impersonate: the hello and its context', () => {
  it('leaves out what secureOptions turns off, so that a TLS 1.2 server cannot pick it', async () => {
    for (const [type, secureOptions] of [
      [35, constants.SSL_OP_NO_TICKET],
      [23, 1],
    ]) {
      const made = impersonate('chrome', { ca, secureOptions });
      const hello = await helloOf(made.tlsOptions, trackingServer({ maxVersion: 'TLSv1.2' }));
      assert.deepEqual([payload(hello, type), effectOn(made, type)], [undefined, 'omitted']);
    }
  });

  const changes: [string, object, number, string | undefined][] = [
    ['tickets', { setOptions: constants.SSL_OP_NO_TICKET }, 35, undefined],
    ['compression', { certificateCompression: [] }, 27, undefined],
    ['postHandshakeAuth', { postHandshakeAuth: true }, 49, ''],
    ['maxFragmentLength', { maxFragmentLength: 1024 }, 1, '02'],
  ];
  for (const [name, settings, type, expected] of changes) {
    it(`follows a later change to ${name}, with a warning`, async () => {
      const warnings = captureWarnings();
      const tlsOptions = as('chrome');
      configureContext(tlsOptions.secureContext, settings);
      for (const maxVersion of VERSIONS) {
        assert.equal(
          payload(await helloOf(tlsOptions, trackingServer({ maxVersion })), type),
          expected,
        );
      }
      assert.deepEqual(
        warnings.map(({ code }) => code),
        ['TLSCRAFT_HELLO_DIFFERS'],
      );
      assert.ok(warnings[0].message.includes(`(${type})`), warnings[0].message);
    });
  }

  it('offers the compression that the context was given', async function () {
    if (!capabilities().certificateCompression)
      skip(this, 'this Node cannot compress certificates');
    assert.equal(
      payload(await helloOf(as('chrome', { certificateCompression: ['zlib'] })), 27),
      '020001',
    );
  });

  it('warns of lists that it cannot follow, and not of settings that leave the hello alone', async () => {
    const warnings = captureWarnings();
    for (const profile of ['chrome', 'firefox', 'safari']) {
      configureContext(as(profile).secureContext, {
        verifyDepth: 3,
        recordPadding: 64,
        postHandshakeAuth: false,
      });
    }
    configureContext(as('chrome').secureContext, {
      commands: { Ciphersuites: 'TLS_AES_256_GCM_SHA384' },
    });
    configureContext(as('chrome').secureContext, { commands: { Groups: 'X25519' } });
    await new Promise(setImmediate);
    assert.deepEqual(
      warnings.map(({ message }) => /suites|schemes/.exec(message)?.[0]),
      ['suites', 'schemes'],
    );
  });

  for (const maxVersion of VERSIONS) {
    it(`lets a client read SCTs on ${maxVersion}`, async () => {
      const [server, tlsOptions] = [trackingServer({ maxVersion }), as('chrome')];
      const options = { extensionType: 18, context: CH | SH12 | CERT };
      register(server, {
        ...options,
        add: (_type, _context, { chainIndex }) => (chainIndex ? null : Buffer.from('sct')),
      });
      const registration = register(tlsOptions.secureContext, options);
      const { client, peer } = await handshake(server, tlsOptions);
      assert.deepEqual([texts(client), getClientHello(peer)!.ja4], [['sct'], JA4.chrome]);
      registration.remove();
      assert.deepEqual(texts((await handshake(server, tlsOptions)).client), []);
    });
  }

  it('sends each type that this OpenSSL leaves to the user, and takes its answer', async () => {
    for (const extensionType of [18, 19, 20, 27]) {
      for (const template of [specWith(), specWith([{ type: extensionType, data: '020002' }])]) {
        const [server, tlsOptions] = [trackingServer({ maxVersion: 'TLSv1.2' }), as(template)];
        const use = (target) =>
          register(target, { extensionType, context: CH | SH12, data: Buffer.from('mine') });
        if (extensionType !== 18 && isPredefinedExtension(extensionType)) {
          assert.throws(() => use(tlsOptions.secureContext), {
            code: 'ERR_TLSCRAFT_PREDEFINED_EXTENSION',
          });
          continue;
        }
        [server, tlsOptions.secureContext].forEach(use);
        const { client, peer } = await handshake(server, tlsOptions);
        assert.deepEqual([texts(client), texts(peer)], [['mine'], ['mine']]);
      }
    }
  });

  it('says why it does not renegotiate, whichever side asks', async () => {
    const warnings = captureWarnings();
    const { client, peer } = await handshake(createServer({ maxVersion: 'TLSv1.2' }), as('chrome'));
    const asked = await new Promise<any>((resolve) => client.renegotiate({}, resolve));
    peer.renegotiate({}, () => {});
    const [refused] = await once(client, 'error');
    assert.deepEqual(
      [asked.code, refused.code],
      Array(2).fill('ERR_TLSCRAFT_RENEGOTIATION_REFUSED'),
    );
    assert.match(refused.message, /server asked to renegotiate/);
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['TLSCRAFT_RENEGOTIATION_REFUSED'],
    );
  });
});

describe('impersonate: h2 under an HTTP/1 client', () => {
  const h2Server = () =>
    listen(
      http2.createSecureServer({ ...identity(), allowHTTP1: true }, (_req, res) => res.end('ok')),
    );
  const refusal = { code: 'ERR_TLSCRAFT_ADVERTISED_ONLY', message: /ALPNProtocols/ };

  it('is refused behind an agent that hands the socket over once it is secure', async () => {
    const port = await h2Server();
    const agent: any = new https.Agent();
    agent.createConnection = (_options, done) => {
      const socket = connect(port, as('chrome')).once('secureConnect', () => done(null, socket));
    };
    await assert.rejects(httpsGet(port, { agent }), refusal);
  });

  it("is refused behind Node's own proxy support", async function () {
    const port = await h2Server();
    let tunnels = 0;
    const proxy = http.createServer().on('connect', (_request, near) => {
      tunnels++;
      const far = net.connect(port, HOST).on('error', () => {});
      near.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
      near.pipe(far).pipe(near);
    });
    const proxyEnv = { HTTPS_PROXY: `http://${HOST}:${await listen(proxy)}` };
    const get = (more) =>
      httpsGet(port, { agent: new https.Agent({ ...as('chrome', more), proxyEnv } as any) });
    assert.equal(await get({ ALPNProtocols: ['http/1.1'] }), 'ok');
    if (tunnels === 0) skip(this, 'this Node has no proxyEnv');
    await assert.rejects(get({}), refusal);
  });
});
