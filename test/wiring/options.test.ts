import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, temporaryFolder } from '../support/fixtures';
import { inChild, succeed } from '../support/programs';

/** The package's warnings while the script runs. Each is given once, so it needs its own process. */
async function warningsOf(script: string): Promise<string[]> {
  const output = await inChild(`
    const pki = require('tlscraft/pki'), crypto = require('node:crypto');
    const warnings = [];
    process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
    const serve = async (server) => (await once(server.unref().listen(0, host), 'listening'), server.address().port);
    const visit = (port, options) => once(tls.connect({ port, host, ...options }).resume(), 'close');
    const leave = (socket) => socket.end();
    ${script};
    await new Promise(setImmediate);
    console.log(JSON.stringify(warnings));`);
  return JSON.parse(output);
}

describe('an unknown option', () => {
  it('gets one warning with the nearest name, in every function', async () => {
    const calls = [
      [
        'prase',
        'parse',
        'tlscraft.addCustomExtension(context(), { extensionType: 99, context: 0x80, ...stray })',
      ],
      ['Resumed', 'resumed', 'tlscraft.onVerifyCertificate(context(), () => {}, stray)'],
      ['minversion', 'minVersion', "tlscraft.impersonate('chrome', stray)"],
      [
        'timeOut',
        'timeout',
        "tlscraft.readClientHello(require('node:stream').Readable.from([], { objectMode: false }), stray).catch(() => {})",
      ],
      ['command', 'commands', "assert.throws(() => tlscraft.loadEngine('nothing', stray))"],
      ['configs', 'config', "tlscraft.loadProvider('default', stray)"],
      [
        'PIN',
        'pin',
        "tlscraft.loadProvider('default').loadPrivateKey('test/fixtures/server-key.pem', stray)",
      ],
      ['scheme', 'schemes', 'tlscraft.createExternalKey({ publicKey: cert, sign() {}, ...stray })'],
      [
        'dsaEncode',
        'dsaEncoding',
        "tlscraft.loadProvider('default').loadPrivateKey('test/fixtures/server-key.pem').sign(Buffer.of(1), stray)",
      ],
      ['offLoad', 'offload', 'tlscraft.usePrivateKey(context(), signingKey, { cert, ...stray })'],
      ['pasword', 'password', 'pki.readKeyMaterial(cert, stray)'],
      ['altName', 'altNames', 'pki.createCertificate({ subject, signingKey, ...stray })'],
      ['keyusage', 'keyUsage', 'pki.createCertificateRequest({ subject, signingKey, ...stray })'],
      [
        'critcal',
        'critical',
        "pki.createCertificate({ subject, signingKey, extensions: [{ oid: '1.2.3', value: Buffer.of(5, 0), ...stray }] })",
      ],
      ['revokd', 'revoked', 'pki.createRevocationList({ ...issuing, ...stray })'],
      [
        'reasons',
        'reason',
        "pki.createRevocationList({ ...issuing, revoked: [{ serialNumber: '01', ...stray }] })",
      ],
      [
        'friendlyname',
        'friendlyName',
        "pki.createPkcs12({ certificates: cert, password: '', iterations: 1, ...stray })",
      ],
      ['crl', 'crls', 'pki.createPkcs7({ certificates: cert, ...stray })'],
      ['directoy', 'directory', 'pki.CertificateAuthority.create(stray)'],
      ['signKey', 'signingKey', "pki.CertificateAuthority.open('test/pki/ca-version-1', stray)"],
      ['usages', 'usage', 'authority.issue({ subject, ...stray })'],
      ['day', 'days', 'authority.renew(issued.certificate, stray)'],
      [
        'why',
        'reason',
        'authority.revoke((await authority.issue({ subject })).certificate, stray)',
      ],
      ['allowed', 'allow', 'authority.sniCallback(stray)'],
    ];
    const warnings = await warningsOf(`
      const context = () => tls.createSecureContext({ ca }), { cert, key } = identity();
      const signingKey = crypto.createPrivateKey(key), subject = { commonName: 'a' };
      const issuing = { issuer: ca, signingKey: fixture('ca-key.pem') };
      const authority = await pki.CertificateAuthority.create(), issued = await authority.issue({ subject });
      ${calls.map(([name, , call]) => `for (const stray of [{}, { unset: undefined }, { ${name}: 'secret' }, { ${name}: 2 }]) await ${call};`).join('\n')}`);
    assert.deepEqual(
      warnings.map(
        (each) => /^TLSCRAFT_UNKNOWN_OPTION .* "(\w+)"\. .* (\w+)$/.exec(each)?.slice(1) ?? each,
      ),
      calls.map((each) => each.slice(0, 2)),
    );
  });
});

describe('an option that cannot take effect', () => {
  it('is pointed out beside a context of ours, and not beside another', async () => {
    const warnings = await warningsOf(`
      const port = await serve(tls.createServer(identity(), leave));
      const { tlsOptions } = tlscraft.impersonate('chrome', { ca });
      await visit(port, tlsOptions);
      await visit(port, { secureContext: tls.createSecureContext({ ca }), maxVersion: 'TLSv1.2' });
      for (const round of [1, 2]) await visit(port, { ...tlsOptions, ...identity(), ca, minVersion: 'TLSv1.3', ciphers: 'HIGH' })`);
    assert.deepEqual(
      warnings.map(
        (each) =>
          /^TLSCRAFT_IGNORED_OPTION The option (\w+) has no effect beside secureContext/.exec(
            each,
          )?.[1],
      ),
      ['ca', 'cert', 'key', 'minVersion', 'ciphers'],
    );
  });

  it('is pointed out by a CA that adopts, and by a server that asks for no certificate', async () => {
    const warnings = await warningsOf(`
      await pki.CertificateAuthority.create({ certificate: ca, signingKey: fixture('ca-key.pem'), pathLength: 0, password: 'x' });
      const server = tls.createServer(identity(), leave);
      tlscraft.onVerifyCertificate(server, () => false);
      await visit(await serve(server), { ca })`);
    assert.match(
      warnings.join('\n'),
      /^\w+_OPTION .*pathLength.*\n\w+_OPTION .*password.*\n\w+_NO_CLIENT_CERTIFICATE .*requestCert$/,
    );
  });
});

describe('another realm, as under jest', () => {
  it("takes each realm's bytes and dates, in either direction", async () => {
    const output = await inChild(`
      const vm = require('node:vm'), file = require.resolve('./dist/bundle.js');
      const realm = vm.createContext({ Buffer, process, URL, setImmediate, setTimeout, clearTimeout, queueMicrotask });
      const inside = {};
      vm.runInContext('(exports, require, __filename, __dirname) => {' + require('node:fs').readFileSync(file) + '\\n}', realm)(
        inside, require, file, require('node:path').dirname(file));
      for (const [pki, { Date, Uint8Array }] of [[require('tlscraft/pki'), vm.runInContext('({ Date, Uint8Array })', realm)], [inside.pki(), globalThis]]) {
        const certificate = await pki.createCertificate({
          subject: { commonName: 'a' }, signingKey: Uint8Array.from(Buffer.from(identity().key)), notAfter: new Date('2040-01-01'),
          extensions: [{ oid: '1.2.3', value: Uint8Array.of(5, 0) }],
        });
        const { notAfter, extensions } = pki.describeCertificate(certificate);
        const { valid } = pki.verifyChain(certificate, { roots: certificate, time: new Date() });
        console.log(notAfter.getUTCFullYear(), extensions.at(-1).value.toString('hex'), valid);
      }`);
    assert.equal(output, '2040 0500 true\n'.repeat(2));
  });
});

describe('a bundled copy', () => {
  it('says to mark the package external', async () => {
    const cwd = temporaryFolder();
    const contents = `try { require('tlscraft').capabilities(); } catch ({ code, message }) { console.log(code, message); }`;
    const outfile = join(cwd, 'dist', 'app.js');
    writeFileSync(join(cwd, 'package.json'), '{ "name": "app" }');
    buildSync({ stdin: { contents, resolveDir: ROOT }, bundle: true, platform: 'node', outfile });
    assert.match(
      await succeed(process.execPath, [outfile], { cwd }),
      /^ERR_TLSCRAFT_NO_BINARY .*Mark the package external/,
    );
  });
});
