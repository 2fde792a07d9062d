// Every feature once, with nothing but Node and the package, for platforms and installs where the
// suite cannot run.
const assert = require('node:assert/strict');
const { createPrivateKey, sign } = require('node:crypto');
const { once } = require('node:events');
const { mkdtempSync, readFileSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { basename, join } = require('node:path');
const { text } = require('node:stream/consumers');
const tls = require('node:tls');
const { isMainThread, Worker } = require('node:worker_threads');
const tlscraft = require('tlscraft');
const pki = require('tlscraft/pki');

const pathOf = (name) => join(__dirname, 'fixtures', name);
const [ca, cert, key] = ['ca-cert', 'server-cert', 'server-key'].map((name) =>
  readFileSync(pathOf(`${name}.pem`)),
);
const { asyncSigning, engines } = tlscraft.capabilities();

async function handshakeWith(privateKey, offload, maxVersion) {
  const server = tls.createServer(
    { ca, maxVersion, requestCert: true, ecdhCurve: 'P-384:P-256' },
    (socket) => setImmediate(() => socket.end(tlscraft.getClientHello(socket).ja4)),
  );
  const { tlsOptions } = tlscraft.impersonate('chrome-156', { ca, cert });
  const seen = [];
  for (const target of [server, tlsOptions.secureContext]) {
    tlscraft.usePrivateKey(target, privateKey, { cert, offload });
    tlscraft.addCustomExtension(target, {
      extensionType: 0xca34,
      context: 0x580,
      add: () => Buffer.from('x'),
    });
    tlscraft.configureContext(target, { numTickets: 1 });
    tlscraft.onVerifyCertificate(target, ({ valid }) => void seen.push(valid));
  }
  tlscraft.onClientHello(server, ({ serverName }) => serverName === 'localhost');
  tlscraft.onHandshakeMessage(server, ({ name }) => name === 'Finished' && seen.push(name));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const options = {
    ...tlsOptions,
    port: server.address().port,
    host: '127.0.0.1',
    servername: 'localhost',
  };

  let session;
  for (const resumed of [false, true]) {
    const client = tls
      .connect({ ...options, session })
      .on('session', (ticket) => (session = ticket));
    const [ja4] = await once(client, 'data');
    assert.match(String(ja4), /^t13d151\dh2_8daaf6152771_/);
    assert.equal(client.isSessionReused(), resumed);
    assert.equal(String(tlscraft.getPeerExtensions(client)[0].data), 'x');
  }
  assert.deepEqual(seen.sort(), [...Array(4).fill('Finished'), true, true]);
  const [refusal] = await once(tls.connect({ ...options, servername: 'other' }), 'error');
  assert.match(refusal.message, /handshake failure/);
  server.close();
}

async function exercisePki() {
  const directory = mkdtempSync(join(tmpdir(), 'tlscraft-smoke-'));
  const authority = await pki.CertificateAuthority.create({ directory, password: 'secret' });
  const request = await pki.createCertificateRequest({
    subject: { commonName: 'żółw.test' },
    signingKey: key,
  });
  const { certificate } = await (
    await pki.CertificateAuthority.open(directory, { password: 'secret' })
  ).issue({ request });
  assert.equal(pki.describeCertificate(certificate).altNames[0].value, 'xn--w-uga1v8h.test');
  const crls = await authority.revoke(certificate);
  assert.equal(
    pki.verifyChain(certificate, { roots: authority.chain, crls }).error.code,
    'CERT_REVOKED',
  );
  const store = pki.createTrustStore({ roots: authority.chain, crls });
  const signed = await pki.createSignedData({
    content: 'a',
    certificates: certificate,
    signingKey: key,
  });
  assert.equal(pki.verifySignedData(signed, { store }).error.code, 'CERT_REVOKED');
  const trustStore = pki.createPkcs12({
    certificates: certificate,
    friendlyName: 'żółw',
    password: '',
    iterations: 1,
  });
  assert.deepEqual([...pki.readKeyMaterial(trustStore).aliases.values()], ['żółw']);
  const files = [false, true].map((legacy) =>
    pki.createPkcs12({
      privateKey: key,
      certificates: certificate,
      password: 'x',
      legacy,
      iterations: 99,
    }),
  );
  for (const file of [...files, pki.createPkcs7({ certificates: certificate })]) {
    assert.deepEqual(
      pki.readKeyMaterial(file, { password: 'x' }).certificates[0].raw,
      certificate.raw,
    );
  }

  const server = tls.createServer({ SNICallback: authority.sniCallback() }, (socket) =>
    socket.end(),
  );
  authority.staple(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const secureContext = tls.createSecureContext();
  pki.trustCertificates(secureContext, authority.chain);
  pki.verifyOcspStaples(secureContext, { required: true });
  await once(
    tls.connect(server.address().port, '127.0.0.1', { secureContext, servername: 'a.test' }),
    'secureConnect',
  );
  server.close();
  rmSync(directory, { recursive: true });
}

async function exerciseHttp() {
  const { createClient, getHttpFingerprint, trackHttpFingerprints } = require('tlscraft/http');
  const server = require('node:http2').createSecureServer({ key, cert }, (request, response) =>
    response.end(getHttpFingerprint(request).http2.akamai),
  );
  trackHttpFingerprints(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { fetch, close } = createClient({
    profile: 'firefox',
    ca: readFileSync(pathOf('ca-cert.pem')),
  });
  assert.match(
    await (await fetch(`https://127.0.0.1:${server.address().port}/`)).text(),
    /m,p,a,s$/,
  );
  await close();
  server.close();
}

/** With the tests' module, built for this platform against p11-kit's header. */
async function exercisePkcs11(library) {
  const { FakeToken } = require('../scripts/support/fake-token');
  const folder = () => mkdtempSync(join(process.env.SMOKE_FOLDER, 'token-'));
  const token = new FakeToken(library, folder(), String(key), { limit: 2, always: 1 });
  const module = tlscraft.loadPkcs11(token.path, token.options);
  assert.equal(module.tokens()[0].serial, `${token.state.serial}`);
  const load = (pin) =>
    module.loadPrivateKey('pkcs11:library-version=3.7;slot-id=7;object=k', { pin });
  for (const round of [1, 2])
    assert.throws(() => load('0'), { code: 'ERR_TLSCRAFT_WRONG_PIN' }, `${round}`);
  const inToken = load('1234');
  await handshakeWith(inToken, asyncSigning, 'TLSv1.3');
  token.restart();
  await handshakeWith(inToken, false, 'TLSv1.2');
  assert.deepEqual(token.calls(/^PIN 1/), ['PIN 1 0', 'PIN 1 1234', 'PIN 1 1234']);

  const rsa = new FakeToken(library, folder(), readFileSync(pathOf('rsa-key.pem'), 'utf8'), {
    family: 0,
    mechanism: 0x43,
  });
  const pss = tlscraft
    .loadPkcs11(rsa.path, rsa.options)
    .loadPrivateKey('pkcs11:', { pin: '1234', timeout: 2000 });
  assert.equal((await pss.sign(Buffer.of(1), { padding: 'pss' })).length, 256);
  // The process must still end.
  rsa.set({ hangSign: 1 });
  await assert.rejects(pss.sign(Buffer.of(1), { padding: 'pss' }), {
    code: 'ERR_TLSCRAFT_TIMEOUT',
  });
  console.log('PKCS#11 passed');
}

async function main() {
  const signSync = ({ hash, data }) => sign(hash, data, key);
  const provider = tlscraft.loadProvider('default');
  const keys = [
    [tlscraft.createExternalKey({ publicKey: cert, signSync }), false],
    [provider.loadPrivateKey(pathOf('server-key.pem')), asyncSigning],
    [createPrivateKey(key), false],
  ];
  if (asyncSigning)
    keys.push([
      tlscraft.createExternalKey({ publicKey: cert, sign: async (request) => signSync(request) }),
      false,
    ]);
  for (const [privateKey, offload] of keys) {
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
      await handshakeWith(privateKey, offload, maxVersion);
  }
  if (engines) assert.ok(tlscraft.listEngines().some(({ id }) => id === 'dynamic'));
  // A C++ exception must unwind on this platform too.
  assert.throws(() => provider.loadPrivateKey(pathOf('none')), {
    code: 'ERR_TLSCRAFT_KEY_NOT_FOUND',
  });
  provider.close();
  await exercisePki();
  await exerciseHttp();

  if (!isMainThread) return;
  if (process.env.SMOKE_MODULE) await exercisePkcs11(process.env.SMOKE_MODULE);
  const cli = join(require.resolve('tlscraft/package.json'), '..', 'dist', 'cli.js');
  const inspecting = new Worker(cli, { argv: ['inspect', pathOf('ca-cert.pem')], stdout: true });
  assert.match(await text(inspecting.stdout), /commonName=tlscraft test root/);
  assert.deepEqual(await once(new Worker(__filename), 'exit'), [0]);
  const { platform, arch, version, execPath } = process;
  console.log(
    `Smoke test passed: ${basename(execPath)} ${version}, ${platform}-${arch}, asyncSigning ${asyncSigning}`,
  );
  process.exitCode = 0;
}

// A handshake that stalls lets the event loop run dry, and must not count as a pass.
if (isMainThread) process.exitCode = 1;
void main();
