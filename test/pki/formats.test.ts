import assert from 'node:assert/strict';
import { createPublicKey, createSecretKey } from 'node:crypto';
import {
  createCertificate,
  createCertificateRequest,
  createPkcs12,
  describeCertificate,
  readKeyMaterial,
} from 'tlscraft/pki';
import { fixturePath, identity } from '../support/fixtures';
import { needs } from '../support/programs';
import { certOf, coded, keyOf, workspace } from './support';

const { cert, key } = identity();
const { raw } = certOf('server');
const base64 = (content) => Buffer.from(content).toString('base64');
const aliasesIn = (file, password?) =>
  [...readKeyMaterial(file, { password }).aliases.values()].sort();

describe('pki: the forms that people bring', () => {
  it('reads a certificate out of each envelope', () => {
    const secret = { kind: 'Secret', data: { 'tls.crt': base64(cert), token: base64('x') } };
    for (const text of [
      encodeURIComponent(cert),
      new URLSearchParams({ a: cert }).toString().slice(2),
      `Hash=ab;Cert="${encodeURIComponent(cert)}";Subject=""`,
      raw.toString('base64url'),
      encodeURIComponent(base64(raw)),
      `data:application/pkix-cert;base64,${base64(raw)}`,
      `data:text/plain,${encodeURIComponent(cert)}`,
      `data:;base64,${base64(cert)}`,
      JSON.stringify(secret),
      JSON.stringify({ kind: 'List', items: [secret] }),
      `kind: Secret\r\ndata:\r\n  "tls.crt": |\r\n    ${base64(cert).replace(/.{60}/g, '$&\r\n    ')}\r\ntype: x\r\n`,
    ])
      assert.deepEqual(
        readKeyMaterial(text).certificates.map((each) => each.raw),
        [raw],
        text,
      );
    const both = readKeyMaterial(
      `data:\n  tls.crt: ${base64(cert)} # ours\n  tls.key: ${base64(key)}\nkind: Secret\n`,
    );
    assert.ok(both.format === 'kubernetes' && both.privateKeys[0].equals(keyOf('server')));
    assert.throws(
      () => readKeyMaterial('kind: Secret\ndata:\n  tls.key: AAAA\n'),
      coded('DAMAGED_FILE', /tls\.key/),
    );
  });

  it('reads JWKs and their sets, with ids and chains', () => {
    const keys = ['server', 'rsa', 'ed25519'].map((name) => ({
      ...keyOf(name).export({ format: 'jwk' }),
      kid: name,
      x5c: [base64(certOf(name).raw)],
    }));
    const { privateKeys, publicKeys, certificates, aliases } = readKeyMaterial(
      JSON.stringify({ keys: [...keys, createPublicKey(keyOf('p384')).export({ format: 'jwk' })] }),
    );
    assert.deepEqual([privateKeys.length, publicKeys.length, certificates.length], [3, 1, 3]);
    for (const each of privateKeys) assert.ok(each.equals(keyOf(aliases.get(each)!)));
    assert.throws(
      () => readKeyMaterial(JSON.stringify({ ...keys[1], n: 7 })),
      coded('DAMAGED_FILE', /^JWK 1 is damaged, or of a type that this Node lacks$/),
    );
  });

  it("reads OpenSSH's keys as ssh-keygen does, and traditional DSA", async function () {
    needs(this, 'ssh-keygen', 'openssl');
    const { run, read } = workspace();
    for (const [name, type] of [
      'rsa -b 2048',
      'ecdsa -b 521',
      'ecdsa -b 256',
      'ed25519',
    ].entries()) {
      await run(`ssh-keygen -q -t ${type} -C work -f ${name} -N`, '');
      const [{ privateKeys, aliases }, { publicKeys }] = [
        readKeyMaterial(read(`${name}`)),
        readKeyMaterial(read(`${name}.pub`)),
      ];
      assert.ok(createPublicKey(privateKeys[0]).equals(publicKeys[0]));
      assert.equal(aliases.get(privateKeys[0]), 'work');
      const issued = await createCertificate({
        subject: { commonName: 'a' },
        signingKey: read(`${name}`),
      });
      assert.ok(
        issued.verify(
          type === 'ed25519'
            ? publicKeys[0]
            : createPublicKey(await run(`ssh-keygen -e -m PKCS8 -f ${name}`)),
        ),
      );
    }
    await run('ssh-keygen -q -t ed25519 -a 1 -N password -f locked');
    assert.throws(
      () => readKeyMaterial(read('locked'), { password: 'password' }),
      coded('UNKNOWN_FORMAT', /encrypted OpenSSH key.*ssh-keygen -p/),
    );

    await run('openssl dsaparam -genkey -noout -out dsa 1024');
    for (const form of ['PEM', 'DER', 'PEM -aes128 -passout pass:a']) {
      await run(`openssl dsa -in dsa -out old -outform ${form}`);
      assert.ok(
        readKeyMaterial(read('old'), { passphrase: 'a' }).privateKeys[0].equals(
          readKeyMaterial(read('dsa')).privateKeys[0],
        ),
      );
    }
  });

  it('says what it was given, without quoting it', () => {
    const file = createPkcs12({ privateKey: key, password: '', iterations: 1 });
    for (const [input, message] of [
      [fixturePath('server-key.pem'), /a path/],
      ['C:\\keys\\server.pfx', /a path/],
      ['./certs', /a path/],
      ['https://example.test/ca.pem', /a URL/],
      [file.toString(), /read as text/],
      [Buffer.from('cececece00000002', 'hex'), /JCEKS.*keytool/],
      ['PuTTY-User-Key-File-3: ssh-ed25519\n', /PuTTY.*puttygen/],
      ['-----BEGIN PGP PRIVATE KEY BLOCK-----\n\nAAAA\n', /PGP/],
      ['{ "kty": "EC", }', /JSON with a syntax error/],
      ['<!DOCTYPE html><title>404', /web page/],
      [JSON.stringify(createSecretKey(raw).export({ format: 'jwk' })), /symmetric/],
    ] as const)
      assert.throws(() => readKeyMaterial(input), coded('UNKNOWN_FORMAT', message));
    for (const input of [
      file.toString('latin1'),
      Buffer.concat([file, Buffer.from('\r\n--boundary--')]),
    ])
      assert.ok(readKeyMaterial(input).privateKeys[0].equals(keyOf('server')));
  });

  it('writes trust stores that Java sees, and keeps aliases both ways', async function () {
    needs(this, 'keytool');
    const trust = createPkcs12({
      certificates: [certOf('ca'), certOf('stranger')],
      passphrase: 'secret',
      iterations: 1,
    });
    const { run, read } = workspace({ trust, ca: certOf('ca') });
    const keytool = (line: string) => run(`keytool ${line} -storepass secret`);
    assert.equal((await keytool('-list -keystore trust')).match(/trustedCertEntry/g)!.length, 2);

    await keytool(
      '-genkeypair -keyalg EC -alias mine -dname CN=a -keystore j -storetype JKS -keypass secret',
    );
    await keytool('-importcert -noprompt -alias theirs -file ca -keystore j');
    const { privateKeys, certificates, aliases } = readKeyMaterial(read('j'), {
      password: 'secret',
    });
    const again = createPkcs12({
      privateKey: privateKeys[0],
      certificates,
      aliases,
      password: 'secret',
      iterations: 1,
    });
    assert.deepEqual(aliasesIn(again, 'secret'), ['mine', 'mine', 'theirs']);
    const listed = await workspace({ again }).run(
      'keytool -list -keystore again -storepass secret',
    );
    assert.match(listed, /^mine,.*PrivateKeyEntry[^]*^theirs,.*trustedCertEntry/m);
  });

  it('issues a described subject again byte for byte, and keeps a challenge password', async function () {
    needs(this, 'openssl');
    const { run, read } = workspace({
      key,
      conf: '[req]\nstring_mask=default\ndistinguished_name=d\n[d]\n',
    });
    await run(
      'openssl req -x509 -config conf -key key -out old -utf8 -multivalue-rdn -subj /CN=żółw+UID=7/DC=b/O=plain/DC=a',
    );
    const { subject } = describeCertificate(read('old'));
    const made = async (name) =>
      String(await createCertificate({ subject: name, signingKey: key }));
    const dump = (pem) =>
      workspace({ pem }).run('openssl x509 -in pem -noout -subject -nameopt dump_all,dump_der');
    assert.equal(await dump(await made(subject)), await dump(read('old')));
    assert.equal(
      describeCertificate(await made({ ...subject, organization: 'new' })).subject.organization,
      'new',
    );

    const request = await createCertificateRequest({
      altNames: ['a.test'],
      signingKey: key,
      challengePassword: 'enrol 7',
    });
    assert.match(
      await workspace({ request }).run('openssl req -in request -noout -text -verify'),
      /challengePassword *:enrol 7/,
    );
    assert.equal(readKeyMaterial(request.raw).requests[0].challengePassword, 'enrol 7');
  });
});
