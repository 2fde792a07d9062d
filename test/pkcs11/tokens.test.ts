import assert from 'node:assert/strict';
import { createPublicKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadPkcs11, usePrivateKey } from 'tlscraft';
import { CertificateAuthority, verifyChain } from 'tlscraft/pki';
import { afterTest } from '../support/cleanup';
import { fixturePath, identity, ROOT, temporaryFolder } from '../support/fixtures';
import { inChild, needs, run, start, succeed } from '../support/programs';
import { clientContext, connect, createServer, handshake, listen, VERSIONS } from '../support/tls';
import {
  needsEngines,
  needsSoftHsm,
  needsToken,
  PIN,
  SOFTHSM_MODULE,
  tokenKey,
  uriOf,
} from '../support/token';
import { coded, SIGNS, signs } from './support';

const LIBRARIES = `/usr/lib/${process.arch === 'x64' ? 'x86_64' : 'aarch64'}-linux-gnu`;
const SOFTOKN = `${LIBRARIES}/libsoftokn3.so`;
const REMOTE_CLIENT = `${LIBRARIES}/pkcs11/p11-kit-client.so`;

/** SoftHSM tokens for another process, by label and PIN. */
async function newTokens(pins: Record<string, string>) {
  const folder = temporaryFolder();
  const env = { SOFTHSM2_CONF: join(folder, 'conf') };
  writeFileSync(env.SOFTHSM2_CONF, `directories.tokendir = ${folder}\n`);
  for (const [label, pin] of Object.entries(pins))
    await succeed(
      'softhsm2-util',
      ['--init-token', '--free', '--label', label, '--pin', pin, '--so-pin', pin],
      { env },
    );
  const tool = (label: string, line: string) =>
    succeed(
      'pkcs11-tool',
      [
        '--module',
        SOFTHSM_MODULE,
        '--token-label',
        label,
        '--pin',
        pins[label],
        ...line.split(' '),
      ],
      { env, cwd: folder },
    );
  const script = (text: string) =>
    inChild(
      `${SIGNS}; const direct = () => tlscraft.loadPkcs11('${SOFTHSM_MODULE}');
      const engine = () => tlscraft.loadEngine('pkcs11', { commands: { MODULE_PATH: '${SOFTHSM_MODULE}' } }); ${text}`,
      { env },
    );
  return { folder, env, tool, script };
}

async function servesWith(module, uri: string, type: string, pin: string) {
  const key = module.generateKey(uri, { type, pin });
  const authority = await CertificateAuthority.create({ signingKey: key });
  const { certificate } = await authority.issue({
    altNames: ['localhost'],
    usage: 'both',
    publicKey: key.publicKey,
  });
  assert.ok(verifyChain(certificate, { roots: authority.certificate }).valid);
  module.importCertificate(uri, certificate, { pin });
  const [again, cert, ca] = [
    module.loadPrivateKey(uri, { pin }),
    module.loadCertificate(uri),
    String(authority.certificate),
  ];
  assert.ok(module.loadPublicKey(uri).equals(key.publicKey));
  // Node does not offer Ed448 unasked.
  const sigalgs = type === 'ed448' ? type : undefined;
  for (const [index, maxVersion] of VERSIONS.entries()) {
    const server = createServer({
      key: undefined,
      cert: undefined,
      maxVersion,
      sigalgs,
      ca,
      requestCert: true,
    });
    const secureContext = clientContext({ ca, sigalgs });
    usePrivateKey(server, again, { cert, offload: index === 0 });
    usePrivateKey(secureContext, key, { cert });
    await handshake(server, { secureContext });
  }
}

describe('loadPkcs11: real tokens', () => {
  for (const type of ['p256', 'p384', 'p521', 'rsa2048', 'ed25519', 'ed448']) {
    it(`makes a ${type} key in SoftHSM, for a CA and both sides of TLS`, async function () {
      needsToken(this);
      const module = loadPkcs11(SOFTHSM_MODULE);
      afterTest(() => module.close());
      await servesWith(module, uriOf(`made-${type}`), type, PIN);
    });
  }

  it("does the same in NSS's softokn", async function () {
    needs(this, 'certutil', SOFTOKN);
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'pin'), 'nss-pin');
    await succeed('certutil', ['-N', '-d', `sql:${folder}`, '-f', join(folder, 'pin')]);
    const module = loadPkcs11(SOFTOKN, {
      initArgs: `configdir='sql:${folder}' certPrefix='' keyPrefix='' secmod='secmod.db' flags=`,
    });
    afterTest(() => module.close());
    const { uri } = module.tokens().find(({ pin }) => pin === 'required')!;
    for (const type of ['p256', 'rsa2048'])
      await servesWith(module, `${uri};object=${type}`, type, 'nss-pin');
    await signs(module.loadPrivateKey('pkcs11:object=p256', { pin: 'nss-pin' }));
    assert.throws(
      () => module.generateKey(`${uri};object=ed`, { type: 'ed448', pin: 'nss-pin' }),
      coded('UNSUPPORTED'),
    );
  });

  it('lists objects under URIs that load them, beside the engine, and refuses what is unclear', async function () {
    needsToken(this);
    const [module, throughEngine] = [loadPkcs11(SOFTHSM_MODULE), tokenKey('rsa')];
    const keys = module.objects('pkcs11:token=demo;type=private', { pin: PIN });
    for (const { uri, label } of keys.filter((each) => !each.label.startsWith('made'))) {
      const key = module.loadPrivateKey(`${uri}?pin-value=${PIN}`);
      assert.ok(key.publicKey.equals(createPublicKey(identity(label).key)));
      for (const hash of ['sha1', 'sha224', 'sha512']) await signs(key, hash);
    }
    assert.throws(
      () => module.loadPrivateKey(`pkcs11:token=demo?pin-value=${PIN}`),
      ({ code, message }) =>
        code === 'ERR_TLSCRAFT_AMBIGUOUS_URI' &&
        keys.every(({ uri }) => message.includes(uri)) &&
        !message.includes(PIN),
    );
    const refusals: [string, () => unknown][] = [
      ['KEY_NOT_FOUND', () => module.loadPrivateKey(`${uriOf('none')};pin-value=${PIN}`)],
      ['TOKEN_UNAVAILABLE', () => module.loadCertificate(`pkcs11:token=none?pin-value=${PIN}`)],
      ['OBJECT_EXISTS', () => module.generateKey(uriOf('rsa'), { pin: PIN })],
      ['KEY_MISMATCH', () => module.importCertificate(uriOf('rsa'), identity().cert, { pin: PIN })],
      ['INVALID_ARG_VALUE', () => module.generateKey('pkcs11:token=demo', { pin: PIN })],
      ['INVALID_ARG_VALUE', () => module.loadPrivateKey(uriOf('rsa'), { PIN } as any)],
      ...[
        'rsa',
        `pkcs11:objekt=a;pin-value=${PIN}`,
        `pkcs11:${PIN}`,
        'pkcs11:id=%1',
        'pkcs11:id=a;id=b',
        'pkcs11:type=key',
        ...[...'&, :'].map((mark) => `pkcs11:object=a${mark}pin-value=${PIN}`),
        `pkcs11:?pin-value=${PIN};module-name=a`,
      ].map((uri): [string, () => unknown] => ['INVALID_ARG_VALUE', () => module.objects(uri)]),
      ['MODULE_NOT_FOUND', () => loadPkcs11(`pkcs11:pin-value=${PIN}`)],
      ['MODULE_FAILED', () => loadPkcs11(__filename)],
      ['MODULE_FAILED', () => loadPkcs11(`${LIBRARIES}/libz.so.1`)],
    ];
    for (const [reason, action] of refusals)
      assert.throws(
        action,
        ({ code, stack }) => code === `ERR_TLSCRAFT_${reason}` && !stack.includes(PIN),
        String(action),
      );
    module.close();
    await signs(throughEngine);
  });

  it("survives p11-kit's server being killed and started again under load", async function () {
    needsSoftHsm(this);
    needs(this, REMOTE_CLIENT, '/usr/libexec/p11-kit/p11-kit-server');
    const { folder, env } = await newTokens({ remote: '1111' });
    await succeed(
      'softhsm2-util',
      [
        '--import',
        fixturePath('server-key.pem'),
        '--token',
        'remote',
        '--label',
        'k',
        '--id',
        '01',
        '--pin',
        '1111',
      ],
      { env },
    );
    const socket = join(folder, 'socket');
    async function startServer() {
      rmSync(socket, { force: true });
      // In a group of its own, with the process that it starts for each client.
      const { child } = start(
        '/usr/libexec/p11-kit/p11-kit-server',
        ['-f', '-n', socket, '--provider', SOFTHSM_MODULE, 'pkcs11:token=remote'],
        { env, detached: true },
      );
      const stop = () =>
        child.signalCode ?? (process.kill(-child.pid!, 'SIGKILL') && once(child, 'exit'));
      afterTest(stop);
      while (!existsSync(socket)) await sleep(10);
      return stop;
    }
    let stop = await startServer();
    process.env.P11_KIT_SERVER_ADDRESS = `unix:path=${socket}`;
    const { cert } = identity();
    // The client's module is shared with no engine only in a process of its own.
    const { child, printed, output } = start(process.execPath, [
      '-e',
      `
      const tlscraft = require('tlscraft'), tls = require('node:tls');
      const server = tls.createServer((socket) => socket.on('error', () => {}).end()).on('tlsClientError', ({ code }) => console.log(code));
      tlscraft.usePrivateKey(server, tlscraft.loadPkcs11('${REMOTE_CLIENT}').loadPrivateKey('pkcs11:object=k', { pin: '1111' }), { cert: ${JSON.stringify(cert)} });
      server.listen(0, '127.0.0.1', () => console.log('port', server.address().port + ''));`,
    ]);
    delete process.env.P11_KIT_SERVER_ADDRESS;
    const port = Number((await printed(/port (\d+)\n/))[1]);
    const round = () =>
      Promise.all(
        Array.from({ length: 12 }, () =>
          once(connect(port), 'secureConnect').then(
            () => true,
            () => false,
          ),
        ),
      );
    for (let restarts = 0; restarts < 12; restarts++) {
      assert.ok((await round()).every(Boolean), output.stdout);
      await Promise.all([round(), sleep(3 * restarts).then(stop)]);
      assert.ok(!(await round()).some(Boolean));
      stop = await startServer();
    }
    assert.ok((await round()).every(Boolean), output.stdout);
    assert.deepEqual(
      [new Set(output.stdout.match(/ERR_\w+/g)), child.exitCode],
      [new Set(['ERR_TLSCRAFT_TOKEN_UNAVAILABLE']), null],
    );
  });

  it('gives a PIN only to its own token, directly and through the engine', async function () {
    needsEngines(this);
    needsSoftHsm(this);
    const { env, tool, script } = await newTokens({ a: '1111', b: '2222' });
    for (const label of ['a', 'b'])
      await tool(label, '--keypairgen --key-type EC:prime256v1 --id 01 --label k');
    await script(`
      assert.throws(() => direct().loadPrivateKey('pkcs11:object=k', { pin: '1111' }), coded('AMBIGUOUS_URI'));
      await signs(engine().loadPrivateKey('pkcs11:token=a;object=k', { pin: '1111' }));
      await signs(engine().loadPrivateKey('pkcs11:token=a;id=%01'));
      for (const source of [engine(), direct()]) {
        assert.throws(() => source.loadPrivateKey('pkcs11:token=b;object=k'), coded('PIN_REQUIRED'));
        assert.throws(() => source.loadCertificate('pkcs11:token=b;object=none'), coded('KEY_NOT_FOUND'));
        source.loadPublicKey('pkcs11:token=b;object=k');
      }
      assert.throws(() => engine().loadPrivateKey('slot_' + direct().tokens().find(({ label }) => label === 'b').slotId + '-id_01'), coded('PIN_REQUIRED'));
      assert.deepEqual(direct().tokens().filter(({ pin }) => pin === 'countLow'), []);
      await signs(engine().loadPrivateKey('pkcs11:token=b;object=k', { pin: '2222' }));`);
    await script(`
      engine().control('PIN', '2222');
      await signs(engine().loadPrivateKey('pkcs11:token=a;object=k', { pin: '1111' }));
      await signs(engine().loadPrivateKey('pkcs11:token=b;object=k'));
      assert.deepEqual(direct().tokens().filter(({ pin }) => pin === 'countLow'), []);`);
    const list = (...options) =>
      run(
        process.execPath,
        [join(ROOT, 'dist/cli.js'), 'token', '--pkcs11', SOFTHSM_MODULE, ...options],
        { env: { ...env, TLSCRAFT_PIN: '1111' } },
      );
    assert.equal((await list()).stdout.match(/type=public/g)!.length, 2);
    assert.match((await list('--login')).stderr, /one of them:(\n {2}pkcs11:\S+){2}\n$/);
  });

  it('loads, either way, the keys that the engine trips over', async function () {
    needsEngines(this);
    needsSoftHsm(this);
    const { folder, tool, script } = await newTokens({ a: '1111' });
    writeFileSync(join(folder, 'cert'), new X509Certificate(identity().cert).raw);
    await tool(
      'a',
      `--write-object ${fixturePath('server-key.pem')} --type privkey --id 01 --label bare --usage-sign`,
    );
    await tool('a', '--write-object cert --type cert --id 02 --label bare');
    await tool('a', '--keypairgen --key-type EC:prime256v1 --id 03 --label card --always-auth');
    await tool('a', '--keypairgen --key-type EC:prime256v1 --id 04 --label plain');
    await script(`
      direct().generateKey('pkcs11:object=ed', { type: 'ed448', pin: '1111' }).close();
      for (const source of [engine(), direct()]) {
        const load = (label, pin) => source.loadPrivateKey('pkcs11:token=a;object=' + label, { pin });
        const plain = load('plain', '1111');
        assert.throws(() => load('card'), coded('PIN_REQUIRED'));
        await assert.rejects(signs(load('card', '0000')), coded('WRONG_PIN'));
        for (const key of [plain, load('card', '1111'), load('bare', '1111')]) await signs(key);
        await signs(load('ed', '1111'), null);
        if (!source.control) continue;
        assert.throws(() => source.control('RE_ENUMERATE'), { ...coded('UNSUPPORTED'), message: /loadPkcs11/ });
        await signs(plain);
      }`);
  });

  it('is reached from the command line', async function () {
    needsSoftHsm(this);
    const { folder, env } = await newTokens({ a: '1111' });
    const cli = (line: string, pin?: string) =>
      run(
        process.execPath,
        [join(ROOT, 'dist/cli.js'), ...line.split(' '), '--pkcs11', SOFTHSM_MODULE],
        { env: { ...env, TLSCRAFT_PIN: pin }, cwd: folder },
      );
    for (const line of [
      'token generate pkcs11:object=ca',
      'ca init --key-id pkcs11:object=ca',
      'token import pkcs11:object=ca ca/ca.pem',
      'ca issue a.test --key-id pkcs11:object=ca',
    ]) {
      const { status, stderr } = await cli(line, '1111');
      assert.equal(status, 0, stderr);
    }
    writeFileSync(
      join(folder, 'b.pub'),
      createPublicKey(identity().key).export({ format: 'pem', type: 'spki' }),
    );
    assert.match(
      (await cli('ca sign b.pub --name b.test --key-id pkcs11:object=ca', '1111')).stdout,
      /DNS:b.test/,
    );
    const typesIn = async (pin?: string) =>
      JSON.parse((await cli('token --json', pin)).stdout)
        .tokens[0].objects.map(({ type }) => type)
        .sort();
    assert.deepEqual(
      [await typesIn(), await typesIn('1111')],
      [
        ['cert', 'public'],
        ['cert', 'private', 'public'],
      ],
    );
    assert.match(
      (await cli('token')).stdout,
      /pkcs11:model=SoftHSM%20v2;.*;token=a;object=ca;id=(%\w\w){16};type=cert\n/,
    );
    assert.equal((await cli('token --login')).status, 3);
    assert.equal((await cli('token --uri pkcs11:?pin-value=1111')).status, 2);

    const server = createServer({ requestCert: true, rejectUnauthorized: false });
    let name;
    server.on('secureConnection', (peer) => (name = peer.getPeerCertificate().subject.CN));
    await cli(
      `connect localhost:${await listen(server)} --insecure --key-id pkcs11:object=ca`,
      '1111',
    );
    assert.equal(name, 'tlscraft CA');
  });
});
