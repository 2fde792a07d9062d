import assert from 'node:assert/strict';
import { constants, createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { capabilities, configureContext, inspectContext, usePrivateKey } from 'tlscraft';
import { CERT, CH, peers, texts } from '../extensions/support';
import { contextWith, externalKey } from '../keys/support';
import { fixturePath, identity, temporaryFolder } from '../support/fixtures';
import { stapleFor } from '../support/staple';
import { needs, skip, start } from '../support/programs';
import {
  attempt,
  captureWarnings,
  clientContext,
  connect,
  createServer,
  freePort,
  greeted,
  handshake,
  HOST,
  listen,
  tap,
} from '../support/tls';
import { trace } from '../support/trace';

function configured(target, settings) {
  configureContext(target, settings);
  return target;
}

/** The sizes of the encrypted records that a server sends. */
async function recordSizes(server, options = {}) {
  const { port, packets } = await tap(await listen(server));
  assert.ifError(await greeted(connect(port, options)));
  const bytes = Buffer.concat(packets.filter((p) => !p.fromClient).map((p) => p.bytes));
  const sizes: number[] = [];
  for (let at = 0; at < bytes.length; at += 5 + bytes.readUInt16BE(at + 3)) {
    if (bytes[at] === 23) sizes.push(bytes.readUInt16BE(at + 3) - 16);
  }
  return sizes;
}

describe('configureContext', () => {
  it('lets one context, and no other, use a certificate with a weak digest', async () => {
    const { key, cert } = identity('sha1');
    const use = (context) => (usePrivateKey(context, createPrivateKey(key), { cert }), context);
    const secureContext = use(configured(clientContext(), { securityLevel: 0 }));
    // Later versions leave the judgement of a certificate's digest to the peer.
    if (process.versions.openssl.startsWith('3.0.')) {
      assert.throws(() => use(clientContext()), {
        code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE',
        message: /too weak/,
      });
    }
    const options = { requestCert: true, rejectUnauthorized: false };
    const lenient = configured(createServer(options), { securityLevel: 0 });
    assert.equal((await handshake(lenient, { secureContext })).peer.authorized, true);
    assert.equal(
      (await handshake(createServer(options), { secureContext })).peer.authorized,
      false,
    );
  });

  it('warns of a raised level on an SNI context, and not of a lowered one', async () => {
    const warnings = captureWarnings();
    for (const [securityLevel, expected] of [
      [0, 0],
      [3, 1],
    ]) {
      const server = createServer();
      server.addContext(
        'localhost',
        configured(clientContext(identity('p384')), { securityLevel }),
      );
      await handshake(server);
      assert.equal(warnings.length, expected);
    }
  });

  it('sets and clears option bits, all 64', async () => {
    const server = configured(createServer({ maxVersion: 'TLSv1.2' }), {
      setOptions: constants.SSL_OP_NO_TICKET,
    });
    assert.equal((await handshake(server)).client.getTLSTicket(), undefined);
    configureContext(server, { clearOptions: BigInt(constants.SSL_OP_NO_TICKET) });
    assert.ok((await handshake(server)).client.getTLSTicket());
    const all = 2n ** 64n - 1n;
    const context = configured(clientContext(), { setOptions: all });
    assert.equal(inspectContext(context).options, all);
    assert.equal(
      inspectContext(configured(context, { clearOptions: 1n << 63n })).options,
      all >> 1n,
    );
  });

  it('sends as many tickets as told, also after setSecureContext', async () => {
    const server = createServer();
    const { messages } = trace(server);
    for (const numTickets of [0, 5]) {
      configureContext(server, { numTickets });
      server.setSecureContext(identity());
      messages.length = 0;
      await handshake(server);
      assert.equal(messages.filter(({ name }) => name === 'NewSessionTicket').length, numTickets);
    }
  });

  it('answers a request for a certificate after the handshake, with an asynchronous key', async function () {
    needs(this, 'openssl');
    const port = await freePort();
    const files = [
      '-key',
      fixturePath('server-key.pem'),
      '-cert',
      fixturePath('server-cert.pem'),
      '-CAfile',
      fixturePath('ca-cert.pem'),
    ];
    const server = start('openssl', ['s_server', '-accept', `${HOST}:${port}`, ...files]);
    await server.printed(/ACCEPT/);
    const secureContext = configured(contextWith(externalKey('client'), 'client'), {
      postHandshakeAuth: true,
    });
    await once(connect(port, { secureContext }).resume(), 'secureConnect');
    await server.printed(/CIPHER is/);
    assert.doesNotMatch(server.output.stderr, /client/);
    server.child.stdin!.write('c\n');
    await server.printed(/depth=0 CN ?= ?client/);
  });

  it('pads records', async () => {
    const sizes = await recordSizes(configured(createServer(), { recordPadding: 512 }));
    assert.ok(sizes.length > 4 && sizes.every((size) => size % 512 === 0), String(sizes));
  });

  it("limits a server's records, from either side", async () => {
    const secureContext = configured(clientContext(), { maxFragmentLength: 512 });
    const largest = async (...args: [any, any?]) => Math.max(...(await recordSizes(...args)));
    assert.ok((await largest(createServer(identity('rsa4096')))) > 1024);
    assert.equal(await largest(createServer(identity('rsa4096')), { secureContext }), 513);
    assert.equal(
      await largest(configured(createServer(identity('rsa4096')), { maxFragmentLength: 1024 })),
      1025,
    );
  });

  it('compresses certificates where the build can, and never sends a stale one', async () => {
    const settings = { certificateCompression: ['brotli', 'zlib'] };
    if (!capabilities().certificateCompression) {
      return assert.throws(() => configured(createServer(), settings), {
        code: 'ERR_TLSCRAFT_UNSUPPORTED',
      });
    }
    const server = configured(createServer(), settings);
    const secureContext = configured(clientContext(), settings);
    const { ladder } = trace(secureContext);
    const subject = async (options = {}) =>
      (await handshake(server, { secureContext, ...options })).client.getPeerCertificate().subject
        .CN;
    assert.equal(await subject(), 'localhost');
    usePrivateKey(server, externalKey('chained'), { cert: identity('chained').cert });
    assert.equal(await subject(), 'chained');
    assert.equal(ladder().match(/<CompressedCertificate/g)!.length, 2);
    configureContext(secureContext, { certificateCompression: [] });
    await subject();
    assert.equal(ladder().match(/<CompressedCertificate/g)!.length, 2);
    configureContext(secureContext, settings as any);
    server.addContext('localhost', identity('p384'));
    assert.equal(await subject(), 'p384');

    const extended = peers(
      { context: CH | CERT, data: Buffer.from('x') },
      { context: CH | CERT },
      { ca: undefined },
    );
    const { client } = await handshake(configured(extended.server, settings), {
      secureContext: configured(extended.secureContext, settings),
    });
    assert.deepEqual(texts(client), ['x']);
  });

  it('applies the verification depth and flags', async () => {
    const errorWith = async (settings, options = {}) =>
      (
        await attempt(createServer(identity('chained')), {
          secureContext: configured(clientContext(options), settings),
        })
      ).clientError?.code;
    assert.equal(await errorWith({ verifyDepth: 1 }), undefined);
    assert.ok(await errorWith({ verifyDepth: 0 }));
    const ca = identity('intermediate').cert;
    assert.equal(await errorWith({}, { ca }), 'UNABLE_TO_GET_ISSUER_CERT');
    assert.equal(await errorWith({ verifyFlags: ['partialChain'] }, { ca }), undefined);
    assert.equal(await errorWith({ verifyFlags: ['crlCheck'] }), 'UNABLE_TO_GET_CRL');
    for (const verifyFlags of [['crlCheckAll'], ['useDeltaCrls'], ['extendedCrlSupport'], 0x8]) {
      assert.equal(await errorWith({ verifyFlags }), 'UNABLE_TO_GET_CRL', String(verifyFlags));
    }
  });

  it("changes nothing for a key that is not the certificate's, and warns of half a pair", async () => {
    const warnings = captureWarnings();
    const server = createServer();
    const before = inspectContext(server);
    const commands = { MaxProtocol: 'TLSv1.2', PrivateKey: fixturePath('client-key.pem') };
    assert.throws(() => configured(server, { numTickets: 7, commands }), {
      code: 'ERR_TLSCRAFT_COMMAND_FAILED',
    });
    assert.deepEqual(inspectContext(server), before);
    await handshake(server);
    configureContext(server, {
      commands: { Certificate: fixturePath('client-cert.pem'), PrivateKey: commands.PrivateKey },
    });
    configureContext(createServer(), { commands: { PrivateKey: fixturePath('rsa-key.pem') } });
    await new Promise(setImmediate);
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['TLSCRAFT_NO_KEY'],
    );
  });

  describe('with compression', () => {
    const settings = { certificateCompression: ['zlib'] };
    beforeEach(function () {
      if (!capabilities().certificateCompression)
        skip(this, 'this Node cannot compress certificates');
    });

    it('keeps the staple, and still compresses for a client that wants none', async () => {
      const server = configured(createServer(identity('chained')), settings);
      const answer = await stapleFor('chained', 'intermediate');
      server.on('OCSPRequest', (_cert, _issuer, done) => done(null, answer));
      const secureContext = configured(clientContext(), settings);
      const { ladder } = trace(secureContext);
      const client = connect(await listen(server), { secureContext, requestOCSP: true } as any);
      const [[staple], error] = await Promise.all([once(client, 'OCSPResponse'), greeted(client)]);
      assert.deepEqual([staple, error], [answer, undefined]);
      await handshake(server, { secureContext });
      assert.equal(ladder().match(/<CompressedCertificate/g)!.length, 1);
    });

    const { key, cert } = identity('chained');
    const replacements = {
      commands: (server) =>
        configureContext(server, {
          commands: {
            Certificate: fixturePath('chained-cert.pem'),
            PrivateKey: fixturePath('chained-key.pem'),
          },
        }),
      "Node's own methods": ({ _sharedCreds: { context } }) => [
        context.setCert(cert),
        context.setKey(key),
      ],
      'usePrivateKey, on an SNI context that Node compresses': (server) => {
        const context = clientContext({ ...identity(), ...settings } as any);
        usePrivateKey(context, createPrivateKey(key), { cert });
        server.addContext('localhost', context);
      },
    };
    for (const [name, replace] of Object.entries(replacements)) {
      it(`serves a certificate that was replaced through ${name}`, async () => {
        const server = configured(createServer(), settings);
        replace(server);
        const { client } = await handshake(server, {
          secureContext: configured(clientContext(), settings),
        });
        assert.equal(client.getPeerCertificate().subject.CN, 'chained');
      });
    }
  });

  it('runs SSL_CONF commands', async () => {
    const server = configured(createServer(), {
      commands: { Ciphersuites: 'TLS_CHACHA20_POLY1305_SHA256', Groups: 'P-384' },
    });
    const { client } = await handshake(server);
    assert.deepEqual(
      [client.getCipher().name, (client.getEphemeralKeyInfo() as any).name],
      ['TLS_CHACHA20_POLY1305_SHA256', 'secp384r1'],
    );
  });

  it('reads the effective state back', () => {
    const settings = {
      securityLevel: 3,
      numTickets: 1,
      postHandshakeAuth: true,
      recordPadding: 64,
      maxFragmentLength: 2048,
      verifyDepth: 4,
      verifyFlags: ['strict'],
    };
    const commands = { MinProtocol: 'TLSv1.3', Ciphersuites: 'TLS_AES_256_GCM_SHA384' };
    const state = inspectContext(configured(createServer(), { ...settings, commands }));
    assert.deepEqual(state, {
      ...state,
      ...settings,
      minVersion: 'TLSv1.3',
      cipherSuites: [{ id: 0x1302, name: commands.Ciphersuites }],
    });
  });

  it('changes nothing when a setting is refused, and never prompts', () => {
    const encrypted = join(temporaryFolder(), 'key.pem');
    writeFileSync(
      encrypted,
      createPrivateKey(identity().key).export({
        format: 'pem',
        type: 'pkcs8',
        cipher: 'aes-128-cbc',
        passphrase: 'x',
      }),
    );
    const context = clientContext();
    const before = inspectContext(context);
    const cases = [
      [{ commands: { Nope: 'x' } }, 'UNKNOWN_COMMAND'],
      [{ commands: { Groups: 'nope' } }, 'COMMAND_FAILED'],
      [{ commands: { PrivateKey: encrypted } }, 'COMMAND_FAILED'],
      [{ commands: { VerifyMode: 'Require' } }, 'INVALID_ARG_VALUE'],
      [{ securitylevel: 1 }, 'INVALID_ARG_VALUE'],
      [{ setOptions: 1n << 64n }, 'OUT_OF_RANGE'],
      [{ maxFragmentLength: 100 }, 'INVALID_ARG_VALUE'],
      [{ verifyFlags: ['nope'] }, 'INVALID_ARG_VALUE'],
    ] as const;
    for (const [settings, code] of cases) {
      assert.throws(() => configured(context, { securityLevel: 0, ...settings }), {
        code: `ERR_TLSCRAFT_${code}`,
      });
    }
    assert.deepEqual(inspectContext(context), before);
  });
});
