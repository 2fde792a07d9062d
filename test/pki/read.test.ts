import assert from 'node:assert/strict';
import { createHash, createPublicKey } from 'node:crypto';
import * as tls from 'node:tls';
import fc from 'fast-check';
import forge from 'node-forge';
import {
  createCertificateRequest,
  createPkcs12,
  createPkcs7,
  createRevocationList,
  describeCertificate,
  readKeyMaterial,
} from 'tlscraft/pki';
import { ca, identity } from '../support/fixtures';
import { needs } from '../support/programs';
import { certOf, coded, keyOf, leafOf, workspace } from './support';

const summary = (input, options = {}) => {
  const { certificates, privateKeys } = readKeyMaterial(input, options);
  return [
    certificates.map(({ subject }) => subject.slice(3)),
    privateKeys.map((key) => key.export({ format: 'jwk' }).d),
  ];
};
const secretOf = (name) => keyOf(name).export({ format: 'jwk' }).d;
const CHAIN = ['chained', 'tlscraft test intermediate', 'tlscraft test root'];
const bundle = identity('chained').key + identity('chained').cert + ca;
const files = { 'bundle.pem': bundle, 'rsa.pem': identity('rsa').key + identity('rsa').cert };

describe('readKeyMaterial', () => {
  const forms = {
    'a byte-order mark at each joint': bundle.replaceAll('-----BEGIN', '\ufeff-----BEGIN'),
    'UTF-16LE': Buffer.from(`\ufeff${bundle}`, 'utf16le'),
    'UTF-16BE without a mark': Buffer.from(bundle, 'utf16le').swap16(),
    CRLF: bundle.replaceAll('\n', '\r\n'),
    CR: bundle.replaceAll('\n', '\r'),
    indentation: `key: |\n${bundle.replace(/^/gm, '\t  ')}`,
    'bag attributes and text': bundle.replaceAll(
      '-----BEGIN',
      'Bag Attributes\n    localKeyID: 01 é\nsubject=CN = x\n-----BEGIN',
    ),
    'literal \\n': `KEY="${bundle.replaceAll('\n', '\\n')}"`,
    'JSON with escaped slashes': JSON.stringify({
      bundle: bundle.replaceAll('\n', '\r\n'),
    }).replaceAll('/', '\\/'),
    'one line': bundle.replaceAll('\n', ' '),
    'no break between blocks': bundle.replaceAll('-\n-', '--'),
    "a word processor's dashes": bundle.replaceAll('-----', '\u2014\u2013'),
    'base64 of the whole file': Buffer.from(bundle).toString('base64'),
    'the chain out of order':
      ca + identity('intermediate').cert + certOf('chained') + identity('chained').key,
    'DER objects end to end': Buffer.concat([
      certOf('ca').raw,
      certOf('chained').raw,
      keyOf('chained').export({ format: 'der', type: 'sec1' }),
      certOf('intermediate').raw,
      Buffer.from('\r\n'),
    ]),
  };
  for (const [name, input] of Object.entries(forms)) {
    it(`gives the same result for ${name}`, () =>
      assert.deepEqual(summary(input), [CHAIN, [secretOf('chained')]]));
  }

  it('reads every encoding of a key, by content', () => {
    for (const [name, types] of [
      ['rsa', ['pkcs1', 'pkcs8']],
      ['p384', ['sec1', 'pkcs8']],
      ['ed25519', ['pkcs8']],
    ] as const) {
      for (const type of types) {
        const der = keyOf(name).export({ format: 'der', type });
        const pem = keyOf(name).export({ format: 'pem', type }) as string;
        const encrypted = keyOf(name).export({
          format: 'pem',
          type,
          cipher: 'aes-256-cbc',
          passphrase: 'żółw',
        });
        const inputs = [
          der,
          der.toString('base64'),
          pem,
          pem.replace(/(BEGIN|END) [A-Z ]+/g, '$1 CERTIFICATE'),
          encrypted,
        ];
        for (const input of inputs)
          assert.deepEqual(summary(input, { password: 'żółw' }), [[], [secretOf(name)]]);
        assert.deepEqual(
          inputs.slice(0, 3).map((input) => readKeyMaterial(input).format),
          ['der', 'base64', 'pem'],
        );
        assert.throws(() => readKeyMaterial(encrypted), coded('PASSWORD_REQUIRED'));
        assert.throws(
          () => readKeyMaterial(encrypted, { password: 'wrong' }),
          coded('WRONG_PASSWORD'),
        );
      }
    }
    const publicKey = createPublicKey(keyOf('rsa'));
    for (const type of ['spki', 'pkcs1'] as const) {
      const { publicKeys, privateKeys } = readKeyMaterial(
        publicKey.export({ format: 'der', type }),
      );
      assert.deepEqual([publicKeys[0].equals(publicKey), privateKeys], [true, []]);
    }
  });

  it('reads requests, CRLs and PKCS#7, in PEM and DER', async function () {
    needs(this, 'openssl');
    const request = await createCertificateRequest({
      subject: { commonName: 'a' },
      signingKey: keyOf('server'),
    });
    const crl = await createRevocationList({
      issuer: ca,
      signingKey: keyOf('ca'),
      revoked: [certOf('server')],
    });
    for (const input of [`${request}${crl}`, Buffer.concat([request.raw, crl.raw])]) {
      const { requests, crls } = readKeyMaterial(input);
      assert.deepEqual(
        [requests[0].subject.commonName, crls[0].revoked[0].serialNumber],
        ['a', certOf('server').serialNumber],
      );
    }
    const { run } = workspace({
      ...files,
      'crl.pem': crl,
      'ours.p7b': createPkcs7({ certificates: bundle, crls: crl }),
    });
    for (const line of [
      'openssl crl2pkcs7 -in crl.pem -certfile bundle.pem',
      'openssl pkcs7 -inform der -in ours.p7b',
    ]) {
      const pem = await run(line);
      assert.deepEqual(
        [readKeyMaterial(pem).format, readKeyMaterial(pem).crls[0].raw, summary(pem)],
        ['pkcs7', crl.raw, [CHAIN, []]],
      );
    }
  });

  const exports = {
    modern: '',
    'RC2 and 3DES': ' -legacy',
    RC4: ' -legacy -keypbe PBE-SHA1-RC4-128',
    'no MAC': ' -nomac',
    'no encryption': ' -keypbe NONE -certpbe NONE',
  };
  for (const [name, flags] of Object.entries(exports)) {
    it(`reads PKCS#12 with ${name}, and tells its errors apart`, async function () {
      needs(this, 'openssl');
      const { run, read } = workspace(files);
      for (const password of ['', 'żółw']) {
        await run(
          `openssl pkcs12 -export -in bundle.pem -out p12 -passout pass:${password}${flags}`,
        );
        for (const input of [read('p12'), read('p12').toString('base64')]) {
          assert.deepEqual(summary(input, { password: password || undefined }), [
            CHAIN,
            [secretOf('chained')],
          ]);
        }
      }
      assert.throws(() => readKeyMaterial(read('p12')), coded('PASSWORD_REQUIRED'));
      assert.throws(
        () => readKeyMaterial(read('p12'), { password: 'zolw' }),
        coded('WRONG_PASSWORD'),
      );
      assert.throws(
        () => readKeyMaterial(read('p12').subarray(0, -9), { password: 'żółw' }),
        coded('DAMAGED_FILE'),
      );
      assert.throws(() => createHash('md4'));
    });
  }

  it('calls a flipped bit in PKCS#12 damage, and not a wrong password', () => {
    const file = createPkcs12({
      privateKey: bundle,
      certificates: bundle,
      password: 'x',
      iterations: 1,
    });
    file[500] ^= 1;
    assert.throws(() => readKeyMaterial(file, { password: 'x' }), coded('DAMAGED_FILE'));
  });

  it('reads both empty passwords, and the bytewise password of old OpenSSL', () => {
    const { key, cert } = identity('rsa');
    const selfMade = forge.pki.certificateFromPem(cert);
    for (const [theirs, password] of [
      [null, undefined],
      ['', undefined],
      [null, ''],
      [Buffer.from('żółw').toString('latin1'), 'żółw'],
    ]) {
      const p12 = forge.pkcs12.toPkcs12Asn1(
        forge.pki.privateKeyFromPem(key),
        selfMade,
        theirs as any,
        { algorithm: '3des' },
      );
      assert.deepEqual(
        summary(Buffer.from(forge.asn1.toDer(p12).getBytes(), 'latin1'), { password }),
        [['rsa'], [secretOf('rsa')]],
      );
    }
  });

  it('reads keys under PKCS#5 v1.5, scrypt and single DES', async function () {
    needs(this, 'openssl');
    const { run } = workspace(files);
    const common = '-in rsa.pem -passout pass:x -provider legacy -provider default';
    for (const line of [
      'pkcs8 -topk8 -v1 PBE-MD5-DES',
      'pkcs8 -topk8 -scrypt',
      'rsa -traditional -des',
    ]) {
      assert.deepEqual(summary(await run(`openssl ${line} ${common}`), { password: 'x' }), [
        [],
        [secretOf('rsa')],
      ]);
    }
  });

  it("reads Java's JKS and PKCS#12, with several keys", async function () {
    needs(this, 'keytool');
    const password = 'secret';
    const p12 = (name) =>
      createPkcs12({
        privateKey: keyOf(name),
        certificates: certOf(name),
        password,
        friendlyName: name,
        iterations: 1000,
      });
    const { run, read } = workspace({ rsa: p12('rsa'), p384: p12('p384') });
    const passwords = `-srcstorepass ${password} -deststorepass ${password}`;
    for (const name of ['rsa', 'p384'])
      await run(
        `keytool -importkeystore -srckeystore ${name} -destkeystore jks -deststoretype jks ${passwords}`,
      );
    await run(
      `keytool -importkeystore -srckeystore jks -destkeystore pkcs12 -deststoretype pkcs12 ${passwords}`,
    );
    for (const format of ['jks', 'pkcs12']) {
      const file = read(format);
      assert.equal(readKeyMaterial(file, { password }).format, format);
      assert.deepEqual(
        summary(file, { password }).map((list) => list.sort()),
        [['p384', 'rsa'], ['p384', 'rsa'].map(secretOf).sort()],
      );
      assert.throws(() => readKeyMaterial(file), coded('PASSWORD_REQUIRED'));
      assert.throws(() => readKeyMaterial(file, { password: 'wrong' }), coded('WRONG_PASSWORD'));
      for (const end of [-5, 300])
        assert.throws(
          () => readKeyMaterial(file.subarray(0, end), { password }),
          coded('DAMAGED_FILE'),
        );
    }
  });

  it('never drops a damaged block', () => {
    const lines = bundle.split('\n');
    const start = lines.indexOf('-----BEGIN CERTIFICATE-----');
    const end = lines.indexOf('-----END CERTIFICATE-----');
    for (const edited of [
      lines.toSpliced(start, 1),
      lines.toSpliced(end, 1),
      lines.toSpliced(start + 3, 1),
      lines.with(start + 3, '?'.repeat(64)),
      lines.slice(0, -3),
    ]) {
      assert.throws(
        () => readKeyMaterial(edited.join('\n')),
        coded('DAMAGED_FILE', /CERTIFICATE block at line \d+/),
      );
    }
  });

  it('refuses what it does not know', () => {
    const openSsh =
      '-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaA==\n-----END OPENSSH PRIVATE KEY-----';
    for (const input of [
      '',
      'hello',
      '0123456789',
      '/etc/ssl/cert.pem',
      Buffer.alloc(99, 0xee),
      openSsh,
    ]) {
      assert.throws(() => readKeyMaterial(input), coded('UNKNOWN_FORMAT'));
    }
  });

  it('is not fooled by a certificate quoted inside another', async () => {
    const outer = await leafOf(
      { issuer: ca, signingKey: keyOf('ca') },
      { extensions: [{ oid: '1.2.3', value: Buffer.from(`\n${ca}`) }] },
    );
    assert.deepEqual([outer.subject, summary(outer.raw)[0]], ['CN=localhost', ['localhost']]);
  });

  it('states its limits', async function () {
    needs(this, 'openssl');
    assert.throws(
      () => readKeyMaterial(Buffer.alloc(2 ** 25 + 1)),
      coded('LIMIT_EXCEEDED', /33554432/),
    );
    const der = keyOf('server').export({
      format: 'der',
      type: 'pkcs8',
      cipher: 'aes-128-cbc',
      passphrase: 'x',
    });
    assert.throws(
      () => readKeyMaterial(Buffer.concat([der, der]), { password: 'x', maxIterations: 4000 }),
      coded('LIMIT_EXCEEDED'),
    );
    const file = createPkcs12({ certificates: ca, password: 'x', iterations: 0x10000 });
    file[file.length - 3] = 0x7f;
    assert.throws(
      () => readKeyMaterial(file, { password: 'x', maxIterations: 8_000_000 }),
      coded('LIMIT_EXCEEDED', /maxIterations/),
    );
  });

  it("loads and describes all of Node's roots", () => {
    const { certificates } = readKeyMaterial(tls.rootCertificates.join('\n'));
    assert.equal(
      certificates.filter((each) => describeCertificate(each).subject.attributes.length > 0).length,
      tls.rootCertificates.length,
    );
  });

  it('gives a result or our error for a mutated file', async () => {
    const request = await createCertificateRequest({
      subject: { commonName: 'a.test' },
      signingKey: keyOf('server'),
    });
    const crl = await createRevocationList({
      issuer: ca,
      signingKey: keyOf('ca'),
      revoked: [{ serialNumber: 5, reason: 'superseded' }],
    });
    const samples = [
      certOf('server').raw,
      request.raw,
      crl.raw,
      Buffer.from(bundle),
      createPkcs7({ certificates: ca, crls: crl }),
      createPkcs12({ privateKey: bundle, certificates: bundle, password: '', iterations: 1 }),
    ];
    const outcomes = new Set();
    const property = fc.property(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      (sample, edits) => {
        const input = Buffer.from(sample);
        for (const [position, value] of edits) input[position % input.length] = value;
        try {
          const { certificates, crls, requests } = readKeyMaterial(input, { maxIterations: 1000 });
          JSON.stringify([
            certificates.map(describeCertificate),
            crls.map(({ revoked }) => revoked),
            requests,
          ]);
          outcomes.add('result');
        } catch (error: any) {
          assert.match(error.code, /^ERR_TLSCRAFT_/);
          outcomes.add(error.code);
        }
      },
    );
    fc.assert(property, { seed: 5280, numRuns: 1500 });
    assert.ok(outcomes.has('result') && outcomes.has('ERR_TLSCRAFT_DAMAGED_FILE'));
  });
});
