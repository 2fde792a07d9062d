import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import * as net from 'node:net';
import {
  capabilities,
  configureContext,
  impersonate,
  isPredefinedExtension,
  inspectContext,
  onHandshakeMessage,
  parseClientHello,
} from 'tlscraft';
import { encodeVector } from '../support/write-hello';
import { CERT, CH, EE, register, SH12 } from '../extensions/support';
import { identity } from '../support/fixtures';
import { stapleFor } from '../support/staple';
import {
  attempt,
  captureWarnings,
  clientContext,
  connect,
  createServer,
  greeted,
  handshake,
  listen,
  tap,
  VERSIONS,
} from '../support/tls';
import { trace } from '../support/trace';
import { as, helloOf, RETRY, specWith } from './support';

const hex = (text: string) => Buffer.from(text, 'hex');

/** A server that answers each hello with one ServerHello of our making. */
async function scripted(
  reply: (hello) => { version?: string; random?: string; suite: string; extensions?: string },
) {
  const hellos: any[] = [];
  const server = net.createServer((socket) =>
    socket
      .on('error', () => {})
      .on('data', (bytes) => {
        const records = bytes[0] === 20 ? bytes.subarray(6) : bytes;
        if (records[0] !== 22) return;
        const hello = parseClientHello(records);
        hellos.push(hello);
        const {
          version = '0303',
          random = '11'.repeat(32),
          suite,
          extensions = 'ff01000100',
        } = reply(hello);
        const body = encodeVector(
          2,
          hex(version + random),
          encodeVector(1, hello.sessionId),
          hex(`${suite}00`),
          encodeVector(2, hex(extensions)),
        );
        socket.write(Buffer.concat([hex(`16${version}`), encodeVector(2, hex('0200'), body)]));
      }),
  );
  return { port: await listen(server), hellos };
}

function assertAdvertisedOnly(error, name: RegExp) {
  assert.equal(error?.code, 'ERR_TLSCRAFT_ADVERTISED_ONLY', error?.message);
  assert.match(error.message, name);
}

describe('impersonate: safety', () => {
  it('still checks the certificate and the name, at the same security level', async () => {
    assert.equal(
      (await attempt(createServer(identity('stranger')), as('chrome'))).clientError.code,
      'DEPTH_ZERO_SELF_SIGNED_CERT',
    );
    assert.equal(
      (await attempt(createServer(), { ...as('chrome'), servername: 'other.test' })).clientError
        .code,
      'ERR_TLS_CERT_ALTNAME_INVALID',
    );
    assert.equal(
      inspectContext(as('safari').secureContext).securityLevel,
      inspectContext(clientContext()).securityLevel,
    );
  });

  it("keeps to the user's ciphers, and to a level set there", async () => {
    const { secureContext } = as('chrome', {
      ciphers: 'TLS_AES_256_GCM_SHA384:ECDHE-ECDSA-AES256-GCM-SHA384:@SECLEVEL=3',
    });
    const { securityLevel, cipherSuites } = inspectContext(secureContext);
    assert.deepEqual([securityLevel, cipherSuites.map(({ id }) => id)], [3, [0x1302, 0xc02c]]);
    for (const options of [{ minVersion: 'TLSv1.3' }, { ciphers: 'TLS_AES_256_GCM_SHA384' }])
      await handshake(createServer(), as('chrome', options));
  });

  it('still sees a downgrade', async () => {
    const { port } = await scripted(() => ({
      random: `${'11'.repeat(24)}444f574e47524401`,
      suite: 'c02b',
    }));
    assert.equal(
      (await greeted(connect(port, as('chrome')))).code,
      'ERR_SSL_INAPPROPRIATE_FALLBACK',
    );
  });

  it('stops offering TLS 1.3 when maxVersion rules it out, and says so', async () => {
    const hello = await helloOf(as('firefox', { maxVersion: 'TLSv1.2' }));
    assert.deepEqual([hello.supportedVersions, hello.keyShares], [[0x303], []]);
    const { unsupported } = impersonate('firefox', { maxVersion: 'TLSv1.2' });
    assert.ok(
      unsupported.some(
        ({ kind, id, effect }) => kind === 'version' && id === 0x304 && effect === 'omitted',
      ),
    );
  });

  it('names a suite or a version that was only advertised', async () => {
    assertAdvertisedOnly(
      await greeted(connect((await scripted(() => ({ suite: '000a' }))).port, as('safari'))),
      /3DES_EDE_CBC_SHA/,
    );
    const old = await scripted(() => ({ version: '0301', suite: 'c013' }));
    assertAdvertisedOnly(
      await greeted(connect(old.port, as(specWith([{ type: 43, values: [772, 771, 769] }])))),
      /version TLSv1 /,
    );
  });

  it('refuses a suite that the hello did not offer', async () => {
    const { port } = await scripted(() => ({ suite: 'c030' }));
    assert.equal(
      (await greeted(connect(port, as(specWith())))).code,
      'ERR_SSL_WRONG_CIPHER_RETURNED',
    );
  });

  it('names a group or a signature scheme that was only advertised', async () => {
    const weak = (options) =>
      createServer({
        ...identity('rsa'),
        maxVersion: 'TLSv1.2',
        ciphers: 'ECDHE-RSA-AES128-GCM-SHA256:@SECLEVEL=0',
        ...options,
      });
    assertAdvertisedOnly(
      (await attempt(weak({ sigalgs: 'RSA+SHA1' }), as('safari'))).clientError,
      /rsa_pkcs1_sha1/,
    );
    const spec = specWith([{ type: 10, values: [29, 21] }]);
    assertAdvertisedOnly(
      (await attempt(weak({ ecdhCurve: 'secp224r1' }), as(spec))).clientError,
      /secp224r1/,
    );
  });

  it('sends an unusable share only when exact, and names it if it is picked', async () => {
    const spec = specWith([10, 51].map((type) => ({ type, values: [0x6399, 29] })));
    const sizes = async (exact) =>
      (await helloOf(as(spec, { exact }))).keyShares.map(({ data }) => data.length);
    assert.deepEqual([await sizes(false), await sizes(true)], [[32], [1216, 32]]);
    const { port } = await scripted(() => ({
      suite: '1301',
      extensions: '002b00020304003300056399000100',
    }));
    assertAdvertisedOnly(
      await greeted(connect(port, as(spec, { exact: true }))),
      /X25519Kyber768Draft00/,
    );
  });

  it('makes ALPS inert beside a certificate, and names it if an exact offer is taken up', async () => {
    const server = createServer();
    const offered = new WeakMap();
    register(server, {
      extensionType: 0x44cd,
      context: CH | EE,
      parse: (_type, _message, data, { socket }) => void offered.set(socket, data.includes('h2')),
      add: (_type, _message, { socket }) => (offered.get(socket) ? Buffer.alloc(0) : null),
    });
    await handshake(server, as('chrome', identity('client')));
    assertAdvertisedOnly(
      (await attempt(server, as('chrome', { ...identity('client'), exact: true }))).clientError,
      /application_settings/,
    );
  });

  it("echoes a server's cookie, and repeats its shares", async () => {
    const random = 'cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c';
    const { port, hellos } = await scripted(() => ({
      random,
      suite: '1301',
      extensions: '002b00020304002c00040002abcd',
    }));
    await greeted(connect(port, as('chrome')));
    const [first, second] = hellos;
    assert.deepEqual(
      second.extensions.filter(({ type }) => type === 44),
      [{ type: 44, data: hex('0002abcd') }],
    );
    assert.deepEqual(
      second.extensions.filter(({ type }) => type !== 44),
      first.extensions,
    );
  });

  for (const maxVersion of VERSIONS) {
    it(`takes SCTs, a staple and ECH retry configs on ${maxVersion}`, async () => {
      const answer = await stapleFor();
      const server = createServer({ maxVersion }).on('OCSPRequest', (_cert, _issuer, done) =>
        done(null, answer),
      );
      const answered = new Set();
      const add = (type) => (answered.add(type), hex('0003000100'));
      register(server, { extensionType: 18, context: CH | SH12 | CERT, add });
      // Where OpenSSL owns that type, the tests of ECH cover it.
      const answersEch = maxVersion === 'TLSv1.3' && !isPredefinedExtension(0xfe0d);
      if (answersEch) register(server, { extensionType: 0xfe0d, context: CH | EE, add });
      const client = connect(await listen(server), as('chrome'));
      const [[staple], error] = await Promise.all([once(client, 'OCSPResponse'), greeted(client)]);
      assert.deepEqual([staple, error, answered.size], [answer, undefined, answersEch ? 2 : 1]);
    });

    it(`keeps to a server's record_size_limit on ${maxVersion}`, async () => {
      let limit = '0400';
      const server = createServer({ maxVersion });
      register(server, { extensionType: 28, add: () => hex(limit) });
      const { port, sent } = await tap(await listen(server));
      const client = connect(port, as('firefox'));
      assert.ifError(await greeted(client));
      await once(client.end(Buffer.alloc(50_000)), 'close');
      const sizes: number[] = [];
      for (let at = 0, bytes = sent(); at < bytes.length; at += 5 + bytes.readUInt16BE(at + 3)) {
        if (bytes[at] === 23) sizes.push(bytes.readUInt16BE(at + 3));
      }
      assert.ok(sizes.length > 48 && Math.max(...sizes) <= 1024 + 24, String(sizes));
      limit = '0040';
      assertAdvertisedOnly((await attempt(server, as('firefox'))).clientError, /record_size_limit/);
    });
  }

  it('takes a compressed certificate where the build can', async () => {
    const server = createServer();
    const { certificateCompression } = capabilities();
    if (certificateCompression) configureContext(server, { certificateCompression: ['brotli'] });
    const { ladder } = trace(server);
    await handshake(server, as('chrome'));
    assert.equal(ladder().includes('CompressedCertificate'), certificateCompression);
  });

  it('sends nothing at all when the rewrite cannot be made', async () => {
    captureWarnings();
    const changed = as('chrome');
    configureContext(changed.secureContext, { commands: { MaxProtocol: 'TLSv1.2' } });
    const overfull = as(specWith([{ type: 99, data: '00'.repeat(40_000) }]));
    register(overfull.secureContext, { data: Buffer.alloc(40_000) });
    const withPsk = {
      ...as('chrome'),
      pskCallback: () => ({ identity: 'a', psk: Buffer.alloc(32, 1) }),
    };
    const { port, packets } = await tap(await listen(createServer()));
    for (const options of [changed, overfull, withPsk]) {
      assert.equal((await greeted(connect(port, options))).code, 'ERR_TLSCRAFT_REWRITE_FAILED');
    }
    await new Promise((resolve) => setTimeout(resolve, 20));
    assert.deepEqual(packets, []);
  });

  it('reads no freed memory when a callback parses PEM during a retry', async () => {
    const tlsOptions = as('chrome');
    onHandshakeMessage(tlsOptions.secureContext, ({ name }) => {
      if (name !== 'HelloRetryRequest') return;
      new X509Certificate(Buffer.from(identity().cert.padEnd(2 ** 26)));
      globalThis.gc!();
      globalThis.gc!();
    });
    assert.equal((await handshake(createServer(RETRY), tlsOptions)).client.authorized, true);
  });

  it('sends no stock hello in a renegotiation', async () => {
    const server = createServer({ maxVersion: 'TLSv1.2' });
    const { ladder } = trace(server);
    const { peer } = await handshake(server, as('chrome'));
    captureWarnings();
    await new Promise((resolve) => peer.on('error', resolve).renegotiate({}, resolve));
    assert.match(ladder(), />HelloRequest <no_renegotiation/);
  });
});
