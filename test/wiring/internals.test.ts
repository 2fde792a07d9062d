import assert from 'node:assert/strict';
import { inChild, PRELUDE, skip, succeed } from '../support/programs';

const SERVE = `
  const serve = async (server) => (await once(server.unref().listen(0, host), 'listening'), server.address().port);
  const greet = (socket) => socket.on('error', () => {}).end('hello');
  const visit = (port, options) => new Promise((resolve) => {
    const socket = tls.connect({ port, host, ...options }).on('error', resolve);
    socket.on('data', () => resolve(socket.end())).on('close', () => resolve(new Error('closed')));
  });`;

describe('a socket that was never paired', () => {
  const features = {
    onVerifyCertificate: '(target) => tlscraft.onVerifyCertificate(target, () => true)',
    onClientHello: '(target) => tlscraft.onClientHello(target, () => true)',
    addCustomExtension:
      '(target) => tlscraft.addCustomExtension(target, { extensionType: 99, context: 0x80 })',
  };
  for (const [name, use] of Object.entries(features)) {
    it(`fails on either side with ${name}, and says why`, async () => {
      const output = await inChild(`${SERVE}
        const original = tls.TLSSocket.prototype._init;
        const [ours, stock] = [0, 1].map(() => tls.createServer({ ...identity() }, greet));
        const secureContext = tls.createSecureContext({ ca });
        [ours, secureContext].forEach(${use});
        tls.TLSSocket.prototype._init = original;
        const [ourPort, stockPort] = [await serve(ours), await serve(stock)];
        const [[serverError]] = await Promise.all([once(ours, 'tlsClientError'), visit(ourPort, { ca })]);
        for (const { message } of [serverError, await visit(stockPort, { secureContext })]) assert.match(message, /never saw this socket/);
        assert.equal((await visit(stockPort, { ca })).authorized, true);
        (${use})(tls.createSecureContext());
        console.log((await visit(ourPort, { secureContext })).authorized);`);
      assert.equal(output, 'true\n');
    });
  }

  it("sends no stock hello in place of a profile's", async () => {
    const output = await inChild(`${SERVE}
      const original = tls.TLSSocket.prototype._init;
      const { tlsOptions } = tlscraft.impersonate('chrome', { ca });
      tls.TLSSocket.prototype._init = original;
      const server = require('node:net').createServer(async (socket) => console.log((await socket.toArray()).length));
      assert.match((await visit(await serve(server), tlsOptions)).message, /never saw/);`);
    assert.equal(output, '0\n');
  });
});

describe("a change to Node's internals", () => {
  const afterInit = (change) => `const init = socket._init;
    socket._init = function (...args) { init.apply(this, args); ${change}; }`;
  const changes = {
    _secureContext: afterInit('this._handle._secureContext = { context: {} }'),
    newSessionDone: afterInit('this._handle.newSessionDone = undefined'),
    _SNICallback: afterInit('this._SNICallback = null'),
    sni_context: afterInit('this._handle.oncertcb = () => this._handle.certCbDone()'),
    _secureEstablished: 'socket._finishInit = () => {}',
    _writeGeneric: 'socket._write = () => {}',
    _closeAfterHandlingError: afterInit('this._handle.onerror = (error) => this.destroy(error)'),
    _sharedCreds: 'tls.Server.prototype.setSecureContext = () => {}',
    _httpMessage: "require('node:http').ServerResponse.prototype.assignSocket = () => {}",
  };
  for (const [internal, change] of Object.entries(changes)) {
    it(`is found at first use: ${internal}`, async () => {
      const output = await inChild(`
        const socket = tls.TLSSocket.prototype;
        ${change};
        try { tlscraft.trackClientHellos(tls.createSecureContext({ ca })); }
        catch ({ code, message }) { console.log(code, message); }`);
      assert.match(output, new RegExp(`^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME .*: ${internal}\n`));
    });
  }
});

describe('a CA that Node blocks', () => {
  async function withBlocking(test: Mocha.Context, script: string) {
    const program = `${PRELUDE}; ${SERVE}
      const { addBlockedSPKIForTesting } = require('internal/test/binding').internalBinding('crypto');
      const { createHash, X509Certificate } = require('node:crypto');
      const block = (pem) => addBlockedSPKIForTesting(
        createHash('sha256').update(new X509Certificate(pem).publicKey.export({ type: 'spki', format: 'der' })).digest());
      if (addBlockedSPKIForTesting) (async () => { ${script} })(); else console.log('absent');`;
    const output = await succeed(process.execPath, ['--expose-internals', '-e', program]);
    if (output === 'absent\n') skip(test, 'this Node has no way to block a key');
    return JSON.parse(output);
  }

  it('cannot be excused, and is shown to the listener', async function () {
    const outcomes = await withBlocking(
      this,
      `
      block(fixture('intermediate-cert.pem'));
      const outcomes = [];
      for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
        const port = await serve(tls.createServer({ ...identity('chained'), maxVersion }, greet));
        for (const [listener, trusted, rejectUnauthorized] of [
          [({ valid }) => valid, ca, false], [() => true, ca, true], [() => true, [], true], [() => {}, ca, false],
        ]) {
          const secureContext = tls.createSecureContext({ ca: trusted });
          tlscraft.onVerifyCertificate(secureContext, listener);
          const outcome = await visit(port, { secureContext, rejectUnauthorized });
          outcomes.push(outcome.code ?? 'connected: ' + outcome.authorizationError);
        }
      }
      console.log(JSON.stringify(outcomes));`,
    );
    const expected = [
      'ERR_TLSCRAFT_CERTIFICATE_REJECTED',
      'CERT_REVOKED',
      'CERT_REVOKED',
      'connected: CERT_REVOKED',
    ];
    assert.deepEqual(outcomes, [...expected, ...expected]);
  });

  it('fails verifyChain, with the default roots and with others', async function () {
    const outcomes = await withBlocking(
      this,
      `
      const { verifyChain } = require('tlscraft/pki');
      const root = tls.rootCertificates.find((each) => verifyChain(each).valid);
      const faults = () => [verifyChain(root), verifyChain(fixture('chained-cert.pem'), { roots: ca })]
        .map(({ errors }) => errors.map(({ code, depth }) => code + ' ' + depth).join());
      const before = faults();
      [root, fixture('intermediate-cert.pem')].forEach(block);
      console.log(JSON.stringify([before, faults()]));`,
    );
    assert.deepEqual(outcomes, [
      ['', ''],
      ['CERT_REVOKED 0', 'CERT_REVOKED 1'],
    ]);
  });
});
