import assert from 'node:assert/strict';
import { constants, verify, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { inspect } from 'node:util';
import { listEngines, loadEngine, useClientCertEngine } from 'tlscraft';
import { fixturePath, identity } from '../support/fixtures';
import { inChild, needs, PRELUDE, run } from '../support/programs';
import {
  attempt,
  clientContext,
  connect,
  createServer,
  greeted,
  handshake,
  listen,
  VERSIONS,
} from '../support/tls';
import {
  needsEngines,
  needsToken,
  openEngine,
  PIN,
  SOFTHSM_MODULE,
  tokenKey,
  uriOf,
} from '../support/token';
import { compileModule, contextWith, serverWith } from './support';

const OPEN = `const engine = tlscraft.loadEngine('pkcs11', { commands: { MODULE_PATH: '${SOFTHSM_MODULE}' } });
  const load = (name, pin = '${PIN}') => engine.loadPrivateKey('pkcs11:token=demo;object=' + name, { pin });`;

describe('engines', () => {
  beforeEach(function () {
    needsEngines(this);
    needsToken(this);
  });

  for (const name of ['rsa', 'server']) {
    for (const maxVersion of VERSIONS) {
      for (const offload of [false, true]) {
        it(`signs on both sides and through SNI: ${name}, ${maxVersion}, offload ${offload}`, async () => {
          const key = tokenKey(name);
          const secureContext = contextWith(key, name, offload);
          const options = { maxVersion, requestCert: true };
          const selecting = createServer({
            ...options,
            ...identity('p384'),
            SNICallback: (_name, done) => done(null, secureContext),
          });
          for (const server of [serverWith(key, name, options, offload), selecting]) {
            const { client, peer } = await handshake(server, { secureContext });
            assert.deepEqual(
              [
                new X509Certificate(client.getPeerCertificate().raw).publicKey.equals(
                  key.publicKey,
                ),
                peer.authorized,
              ],
              [true, true],
            );
          }
        });
      }
    }
  }

  it('lists engines and commands, and loads public keys and certificates', () => {
    const engine = openEngine();
    assert.deepEqual(
      listEngines().filter(({ id }) => id.includes('pkcs11')),
      [{ id: 'pkcs11', name: 'pkcs11 engine' }],
    );
    assert.equal(engine.commands().find(({ name }) => name === 'PIN')!.input, 'string');
    const certificate = new X509Certificate(identity('rsa').cert);
    assert.deepEqual(engine.loadCertificate(uriOf('rsa')).raw, certificate.raw);
    assert.ok(engine.loadPublicKey(uriOf('rsa')).equals(certificate.publicKey));
  });

  it('signs data, many at once', async () => {
    const key = tokenKey('rsa');
    const data = Buffer.from('document');
    const signatures = await Promise.all(
      Array.from({ length: 40 }, () => key.sign(data, { padding: 'pss' })),
    );
    const options = { key: key.publicKey, padding: constants.RSA_PKCS1_PSS_PADDING };
    assert.ok(signatures.every((signature) => verify('sha256', data, options, signature)));
  });

  it('names the cause of bad input, without the PIN', () => {
    const engine = openEngine();
    const cases: [() => unknown, string, RegExp][] = [
      [() => loadEngine('nope'), 'ENGINE_NOT_FOUND', /engines-3/],
      [() => loadEngine('/nope/nope.so'), 'ENGINE_NOT_FOUND', /\/nope\/nope.so/],
      [() => loadEngine(fixturePath('ca-cert.pem')), 'ENGINE_FAILED', /cannot load/],
      [
        () => loadEngine('pkcs11', { commands: { MODULE_PATH: '/nope.so' } }),
        'MODULE_NOT_FOUND',
        /\/nope.so/,
      ],
      [() => engine.control(`PIN:${PIN}`), 'UNKNOWN_COMMAND', /It has: .*MODULE_PATH/],
      [() => engine.control('PIN'), 'INVALID_ARG_VALUE', /takes a string/],
      [
        () => engine.loadPrivateKey(`${uriOf('nope')};pin-value=${PIN}`, { pin: PIN }),
        'KEY_NOT_FOUND',
        /private key/,
      ],
      [() => engine.loadCertificate(uriOf('nope')), 'KEY_NOT_FOUND', /certificate/],
      [
        () => (tokenKey('rsa'), engine.control('MODULE_PATH', process.execPath)),
        'ENGINE_FAILED',
        /another PKCS#11 module/,
      ],
      [() => useClientCertEngine(clientContext(), engine), 'UNSUPPORTED', /usePrivateKey/],
      [() => serverWith(tokenKey('server'), 'rsa'), 'KEY_MISMATCH', /certificate/],
      [() => (engine.close(), engine.commands()), 'CLOSED', /engine/],
    ];
    for (const [action, code, message] of cases) {
      assert.throws(action, (error: any) => {
        assert.equal(error.code, `ERR_TLSCRAFT_${code}`, String(action));
        assert.match(error.message, message);
        return !inspect(error).includes(PIN);
      });
    }
  });

  it('tells a missing PIN from a wrong one, never prompts, and prints nothing', async () => {
    const script = `${PRELUDE}${OPEN}
      const codeOf = (action) => { try { action(); } catch (error) { return error.code; } };
      console.log(codeOf(() => engine.loadPrivateKey('${uriOf('rsa')}')), codeOf(() => load('rsa', '000000')),
        codeOf(() => load('rsa', '1')), codeOf(() => load('rsa')));`;
    const { status, stdout, stderr } = await run(process.execPath, ['-e', script]);
    assert.deepEqual(
      [status, stderr, stdout],
      [
        0,
        '',
        'ERR_TLSCRAFT_PIN_REQUIRED ERR_TLSCRAFT_WRONG_PIN ERR_TLSCRAFT_WRONG_PIN undefined\n',
      ],
    );
  });

  it('closes under live connections and pending signatures', async () => {
    const engine = openEngine();
    const key = engine.loadPrivateKey(uriOf('rsa'), { pin: PIN });
    const server = serverWith(key, 'rsa', {}, true);
    const { client, peer } = await handshake(server);
    const pending = key.sign(Buffer.alloc(1));
    engine.close();
    assert.equal((await pending).length, 256);
    client.write('still here');
    assert.equal(String(await once(peer, 'data')), 'still here');
    assert.equal((await attempt(server)).serverError.code, 'ERR_TLSCRAFT_CLOSED');
    assert.ifError(await greeted(connect(await listen(serverWith(tokenKey('rsa'), 'rsa')))));
  });

  const HANDSHAKE = `
    const server = tls.createServer();
    tlscraft.usePrivateKey(server, load('rsa'), { cert: identity('rsa').cert });
    await once(server.listen(0, host), 'listening');
    const client = tls.connect({ port: server.address().port, host, ca, checkServerIdentity() {} });
    await once(client, 'secureConnect');
    client.end();
    server.close();`;

  it('is shared by workers, and the process exits with 0', async () => {
    const script = `${PRELUDE}${OPEN}(async () => { ${HANDSHAKE} })()`;
    const output = await inChild(`
      const { Worker } = require('node:worker_threads');
      const workers = [1, 2, 3].map(() => once(new Worker(${JSON.stringify(script)}, { eval: true }), 'exit'));
      console.log((await Promise.all(workers)).join());
      ${OPEN}${HANDSHAKE}`);
    assert.equal(output, '0,0,0\n');
  });

  it("changes the process's defaults only when asked, and still signs after that", async function () {
    needs(this, 'cc');
    const output = await inChild(`
      const probe = tlscraft.loadEngine('${await compileModule('probe-engine')}');
      ${OPEN}
      load('rsa');
      probe.control('REPORT');
      engine.setDefault(['RSA', 'EC', 'PKEY_METHS']);
      probe.control('REPORT');
      ${HANDSHAKE}`);
    assert.equal(
      output,
      'initialized=1 random=none rsa=none\ninitialized=1 random=none rsa=pkcs11\n',
    );
  });

  it('searches OPENSSL_ENGINES, orders commands around initialization, and picks a client certificate', async function () {
    needs(this, 'cc');
    const env = { OPENSSL_ENGINES: dirname(await compileModule('probe-engine')) };
    const server = createServer({ requestCert: true });
    const subject = once(server, 'secureConnection').then(
      ([peer]) => peer.getPeerCertificate().subject.CN,
    );
    const script = `
      const commands = { CERT: '${fixturePath('client-cert.pem')}', REPORT: null };
      const engine = tlscraft.loadEngine('probe-engine', { commands });
      engine.control('KEY', '${fixturePath('client-key.pem')}');
      engine.control('REPORT');
      const secureContext = tls.createSecureContext({ ca });
      tlscraft.useClientCertEngine(secureContext, engine);
      const client = tls.connect({ port: ${await listen(server)}, host, secureContext });
      client.once('data', () => client.end());`;
    assert.match(await inChild(script, { env }), /^initialized=0.*\ninitialized=1/);
    assert.equal(await subject, 'client');
  });
});
