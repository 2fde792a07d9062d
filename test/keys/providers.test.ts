import assert from 'node:assert/strict';
import { createPrivateKey, getCiphers, createHash, verify, X509Certificate } from 'node:crypto';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { listProviders, loadProvider, usePrivateKey } from 'tlscraft';
import { afterTest } from '../support/cleanup';
import { fixturePath, identity, temporaryFolder } from '../support/fixtures';
import { inChild, needs, start, succeed } from '../support/programs';
import { needsSoftHsm, SOFTHSM_MODULE } from '../support/token';
import { clientContext, createServer, handshake, VERSIONS } from '../support/tls';
import { compileModule, serverWith } from './support';

const config = { 'some-setting': 'a "b" $c #d \\e' };

describe('providers', () => {
  it('loads keys and certificates from file: URIs and paths', async () => {
    const provider = loadProvider('default');
    const path = fixturePath('ed25519-key.pem');
    for (const uri of [path, `file:${path}`, pathToFileURL(path).href]) {
      await handshake(serverWith(provider.loadPrivateKey(uri), 'ed25519', {}, uri === path));
    }
    assert.deepEqual(
      provider.loadCertificate(`file:${fixturePath('rsa-cert.pem')}`).raw,
      new X509Certificate(identity('rsa').cert).raw,
    );
    provider.close();
    provider.close();
    assert.throws(() => provider.loadPrivateKey(path), { code: 'ERR_TLSCRAFT_CLOSED' });
  });

  it('takes a password, and tells missing from wrong from absent', () => {
    const path = join(temporaryFolder(), 'key.pem');
    writeFileSync(
      path,
      createPrivateKey(identity().key).export({
        format: 'pem',
        type: 'pkcs8',
        cipher: 'aes-128-cbc',
        passphrase: 'secret',
      }),
    );
    const provider = loadProvider('default');
    assert.throws(() => provider.loadPrivateKey(path), { code: 'ERR_TLSCRAFT_PIN_REQUIRED' });
    assert.throws(() => provider.loadPrivateKey(path, { pin: 'wrong' }), {
      code: 'ERR_TLSCRAFT_WRONG_PIN',
    });
    assert.throws(() => provider.loadPrivateKey(`${path}.nope`), {
      code: 'ERR_TLSCRAFT_KEY_NOT_FOUND',
    });
    assert.throws(() => provider.loadPrivateKey(fixturePath('ca-cert.pem')), {
      code: 'ERR_TLSCRAFT_KEY_NOT_FOUND',
    });
    assert.equal(
      provider.loadPrivateKey(path, { pin: 'secret' }).publicKey.asymmetricKeyType,
      'ec',
    );
  });

  it("leaves the process's algorithms as they were", () => {
    const ciphers = getCiphers();
    const provider = loadProvider('legacy');
    assert.throws(() => createHash('md4'));
    assert.deepEqual(getCiphers(), ciphers);
    provider.close();
  });

  it('says where it looked', () => {
    assert.throws(() => loadProvider('nope'), {
      code: 'ERR_TLSCRAFT_PROVIDER_NOT_FOUND',
      message: /ossl-modules/,
    });
  });

  it('passes config unchanged, and never opens a pkcs11: URI as a file', async function () {
    needs(this, 'cc');
    const folder = temporaryFolder();
    const path = await compileModule('probe-provider', folder);
    assert.throws(() => loadProvider(path), { code: 'ERR_TLSCRAFT_PROVIDER_FAILED' });
    assert.throws(() => loadProvider(path, { config: { a: 'b\n.include /' } }), {
      code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE',
    });
    writeFileSync(join(folder, 'pkcs11:object=key'), identity().key);
    const before = process.cwd();
    afterTest(() => process.chdir(before));
    process.chdir(folder);
    assert.throws(() => loadProvider(path, { config }).loadPrivateKey('pkcs11:object=key'), {
      code: 'ERR_TLSCRAFT_KEY_NOT_FOUND',
    });
    assert.throws(() => loadProvider('default').loadPrivateKey('pkcs11:object=key'), {
      code: 'ERR_TLSCRAFT_UNSUPPORTED',
    });
  });

  it("loads a PKCS#11 provider's module before the provider can bind it to another OpenSSL", async function () {
    needsSoftHsm(this);
    needs(this, 'cc');
    const folder = temporaryFolder();
    const path = join(folder, 'pkcs11.so');
    renameSync(await compileModule('probe-provider', folder), path);
    await inChild(`
      const isLoaded = () => require('node:fs').readFileSync('/proc/self/maps', 'utf8').includes('softhsm');
      assert.ok(!isLoaded());
      tlscraft.loadProvider('${path}', { config: ${JSON.stringify({ ...config, 'pkcs11-module-path': SOFTHSM_MODULE })} });
      assert.ok(isLoaded());`);
  });

  for (const [name, algorithm] of [
    ['P-256', ['EC', '-pkeyopt', 'group:P-256']],
    ['RSA', ['RSA', '-pkeyopt', 'bits:2048']],
  ] as const) {
    it(`serves TLS with a ${name} key in a TPM`, async function () {
      needs(
        this,
        'swtpm',
        'openssl',
        listProviders().find((each) => each.name === 'tpm2')?.path ?? 'tpm2-openssl',
      );
      const cwd = temporaryFolder();
      const socket = join(cwd, 'tpm');
      start('swtpm', [
        'socket',
        '--tpm2',
        '--tpmstate',
        `dir=${cwd}`,
        '--server',
        `type=unixio,path=${socket}`,
        '--ctrl',
        `type=unixio,path=${socket}.ctrl`,
        '--flags',
        'not-need-init,startup-clear',
      ]);
      while (!existsSync(socket) || !existsSync(`${socket}.ctrl`)) await sleep(10);
      process.env.TPM2OPENSSL_TCTI = `swtpm:path=${socket}`;
      await succeed(
        'openssl',
        [
          'genpkey',
          '-provider',
          'tpm2',
          '-provider',
          'base',
          '-algorithm',
          ...algorithm,
          '-out',
          'key.pem',
        ],
        { cwd },
      );

      const provider = loadProvider('tpm2');
      afterTest(() => provider.close());
      // A TPM has three slots, so this fails unless closing a key frees its slot.
      for (let round = 0; round < 4; round++) provider.loadPrivateKey(join(cwd, 'key.pem')).close();
      const key = provider.loadPrivateKey(`file:${join(cwd, 'key.pem')}`);
      writeFileSync(join(cwd, 'public.pem'), key.publicKey.export({ format: 'pem', type: 'spki' }));
      const signer = ['-CA', fixturePath('ca-cert.pem'), '-CAkey', fixturePath('ca-key.pem')];
      const cert = await succeed(
        'openssl',
        ['x509', '-new', '-subj', '/CN=localhost', '-force_pubkey', 'public.pem', ...signer],
        { cwd },
      );

      for (const maxVersion of VERSIONS) {
        const server = createServer({
          key: undefined,
          cert: undefined,
          maxVersion,
          requestCert: true,
        });
        const secureContext = clientContext();
        usePrivateKey(server, key, { cert, offload: true });
        usePrivateKey(secureContext, key, { cert });
        assert.equal((await handshake(server, { secureContext })).peer.authorized, true);
      }
      const data = Buffer.from('document');
      const signatures = await Promise.all([1, 2, 3, 4].map(() => key.sign(data)));
      assert.ok(signatures.every((signature) => verify('sha256', data, key.publicKey, signature)));
    });
  }
});
