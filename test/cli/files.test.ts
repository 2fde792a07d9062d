import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { capabilities } from 'tlscraft';
import { createCertificate, createPkcs12, readKeyMaterial } from 'tlscraft/pki';
import { certOf, keyOf } from '../pki/support';
import { ca, identity } from '../support/fixtures';
import { needs, run, start } from '../support/programs';
import { CLI, shell } from './support';

const bundle = identity('rsa').key + identity('rsa').cert + ca;
const locked = () =>
  createPkcs12({ privateKey: bundle, certificates: bundle, password: 'żółw', iterations: 10 });

describe('tlscraft command', () => {
  it('encrypts a key whenever it is given a password for it', async () => {
    const { ok, read, cwd } = shell(
      { pw: 'secret\n', 'key.pem': identity().key },
      { TLSCRAFT_PASSWORD: 'ca secret' },
    );
    await ok('ca init');
    await ok('ca issue --client bob --out-password-file pw');
    await ok('convert key.pem --to pkcs8 --out-password-file pw --out out.pem');
    for (const [file, password] of [
      ['ca/ca.key', 'ca secret'],
      ['bob.pem', 'secret'],
      ['out.pem', 'secret'],
    ]) {
      assert.match(String(read(file)), /BEGIN ENCRYPTED PRIVATE KEY/);
      assert.equal(readKeyMaterial(read(file), { password }).privateKeys.length, 1);
    }
    const twice = 'convert bob.pem --password-file - --to pkcs12 --out-password-file - --out x.p12';
    const { status, stderr } = await run(process.execPath, [CLI, ...twice.split(' ')], {
      cwd,
      input: 'secret\n',
    });
    assert.deepEqual([status, /only once/.test(stderr)], [2, true]);
  });

  it("never writes over a CA's records, or issues without a file to write", async () => {
    const { ok, fails, json } = shell();
    await ok('ca init');
    await fails('ca issue a.test --force --out ca/ca.key', 4, /belongs to the CA/);
    await fails('ca issue a.test --out new/', 2, /file's name/);
    assert.deepEqual(await json('ca list'), []);
  });

  it('has help with examples for every command', async () => {
    const { ok } = shell();
    const names = [...(await ok('--help')).matchAll(/^ {2}((?:ca )?[a-z]+) {2,}/gm)].map(
      (match) => match[1],
    );
    assert.deepEqual(names, [
      'doctor',
      'fingerprint',
      'connect',
      'inspect',
      'convert',
      'verify',
      'ca init',
      'ca issue',
      'ca sign',
      'ca renew',
      'ca revoke',
      'ca list',
      'ca crl',
      'token',
    ]);
    for (const name of names)
      assert.match(
        await ok(`${name} --help`),
        new RegExp(`--json.*Examples\n  tlscraft ${name}`, 's'),
      );
    assert.match(await ok('--version'), /^\d+\.\d+\.\d+\n$/);
  });

  it('gives one line and a meaningful exit code for each kind of failure', async () => {
    const { fails } = shell({
      'locked.p12': locked(),
      'notes.txt': 'hello there!',
      wrong: 'nope\n',
    });
    await fails('frobnicate', 2, /Unknown command/);
    await fails('inspect', 2, /Usage: tlscraft inspect FILE/);
    await fails('inspect x --password hunter2', 2, /^(?!.*hunter2).*Unknown option/);
    await fails('inspect missing.pem', 4, /missing.pem/);
    await fails('inspect notes.txt', 4, /notes.txt: .*not PEM/);
    await fails('inspect /dev/zero', 4, /32 MiB/);
    await fails('inspect locked.p12', 3, /--password-file, or set TLSCRAFT_PASSWORD/);
    await fails('inspect locked.p12 --password-file wrong', 3, /does not open/);
  });

  it('doctor reports this runtime', async () => {
    const { ok, json } = shell();
    assert.deepEqual((await json('doctor')).capabilities, capabilities());
    assert.match(
      await ok('doctor'),
      capabilities().engines ? /Engines +.*dynamic.*\nProviders +default/ : /Engines +not in this/,
    );
  });

  it('inspect says what a file holds, and prints no key', async () => {
    const { ok, json } = shell({
      'locked.p12': locked(),
      password: Buffer.from('\ufeffżółw\r\n', 'utf16le'),
    });
    const summary = await json('inspect locked.p12 --password-file password');
    assert.deepEqual(
      [
        summary.format,
        summary.certificates.map(({ subject }) => subject.commonName),
        summary.privateKeys,
      ],
      ['pkcs12', ['rsa', 'tlscraft test root'], [{ key: 'rsa 2048', certificate: 0 }]],
    );
    assert.match(
      await ok('inspect locked.p12 --password-file password'),
      /Names +localhost, \*.example.test, 127.0.0.1\n.*Private key 1\n +Key +rsa 2048\n/s,
    );
  });

  it("escapes a certificate's text", async () => {
    const commonName = 'a\x1b[2J\x9b\n\u202e中';
    const { ok } = shell({
      cert: await createCertificate({ subject: { commonName }, signingKey: keyOf('server') }),
    });
    assert.ok(
      (await ok('inspect cert')).includes('commonName=a\\u001b[2J\\u009b\\u000a\\u202e中\n'),
    );
    const text = await ok('inspect cert --json');
    assert.deepEqual(
      [/[^\n -~中]/.test(text), JSON.parse(text).certificates[0].subject.commonName],
      [false, commonName],
    );
  });

  it('prompts without echo, and uses colour, on a terminal', async function () {
    needs(this, 'script');
    const { cwd } = shell({ 'locked.p12': locked() });
    const env = {
      TERM: 'xterm',
      NO_COLOR: '',
      SHELL: '/bin/sh',
      PRELOAD: process.env.LD_PRELOAD ?? '',
    };
    const terminal = start(
      'script',
      ['-qec', `LD_PRELOAD=$PRELOAD ${process.execPath} ${CLI} inspect locked.p12`, '/dev/null'],
      { cwd, env },
    );
    await terminal.printed(/The password of locked.p12: /);
    terminal.child.stdin!.write('żółw\r');
    const { status, stdout } = await terminal.ended;
    assert.deepEqual(
      [status, stdout.includes('\x1b[1mCertificate 1'), stdout.includes('żółw')],
      [0, true, false],
    );
  });

  it('convert writes each format so that OpenSSL reads it', async function () {
    needs(this, 'openssl');
    const { ok, program, read, cwd } = shell(
      { 'in.p12': locked(), leaf: certOf('rsa') },
      { TLSCRAFT_PASSWORD: 'żółw', TLSCRAFT_OUT_PASSWORD: 'new' },
    );
    assert.equal(await ok('convert in.p12 --to pem'), bundle);
    assert.match(await ok('convert in.p12 --to pkcs1 --only keys'), /^-----BEGIN RSA PRIVATE KEY/);
    const cases = [
      ['leaf --to der', 'x509 -inform der', identity('rsa').cert],
      ['in.p12 --to pkcs1 --only keys --der', 'pkey -inform der', identity('rsa').key],
      ['in.p12 --to pkcs8 --only keys --encrypt', 'pkcs8 -passin pass:new', identity('rsa').key],
      ['in.p12 --to pkcs7 --only certificates', 'pkcs7 -print_certs', ca],
      ['in.p12 --to pkcs12 --legacy', 'pkcs12 -nodes -passin pass:new', identity('rsa').key],
    ];
    for (const [conversion, reading, expected] of cases) {
      await ok(`convert ${conversion} --out out --force`);
      assert.ok((await program(`openssl ${reading} -in out`)).includes(expected), conversion);
    }
    assert.deepEqual(
      [
        statSync(join(cwd, 'out')).mode & 0o777,
        readKeyMaterial(read('out'), { password: 'new' }).certificates.length,
      ],
      [0o600, 2],
    );
  });

  it('convert reads JKS', async function () {
    needs(this, 'keytool');
    const { ok, program } = shell(
      { p12: createPkcs12({ privateKey: bundle, certificates: bundle, password: 'secret' }) },
      { TLSCRAFT_PASSWORD: 'secret' },
    );
    await program(
      'keytool -importkeystore -srckeystore p12 -destkeystore jks -deststoretype jks -srcstorepass secret -deststorepass secret',
    );
    assert.equal(await ok('convert jks --to pem'), bundle);
  });

  it('convert loses nothing, and overwrites nothing', async () => {
    const { fails, read } = shell({ bundle, ec: identity().key, taken: 'mine' });
    await fails('convert bundle --to pem --out taken', 4, /--force/);
    assert.equal(String(read('taken')), 'mine');
    await fails('convert bundle --to pkcs7', 1, /cannot hold the keys.*--only/);
    await fails('convert bundle --to der --only certificates', 1, /one object/);
    await fails('convert ec --to pkcs1', 1, /only for RSA/);
    await fails('convert bundle ec --to pkcs12 --out new', 1, /2 keys/);
  });
});
