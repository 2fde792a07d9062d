import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import * as https from 'node:https';
import { join } from 'node:path';
import {
  createCertificate,
  createCertificateRequest,
  createPkcs12,
  createRevocationList,
  describeCertificate,
  verifyChain,
} from 'tlscraft/pki';
import { externalKey } from '../keys/support';
import { browseTrusting } from '../support/browser';
import { identity } from '../support/fixtures';
import { needs } from '../support/programs';
import { captureWarnings, createServer, handshake, listen } from '../support/tls';
import { needsToken, tokenKey } from '../support/token';
import { authority, certOf, coded, keyOf, leafOf, newKey, workspace } from './support';

describe('creating certificates', () => {
  let issuing;
  before(async () => (issuing = await authority()));
  const describeLeaf = async (options) => describeCertificate(await leafOf(issuing, options));
  const namesOf = async (options) =>
    (await describeLeaf(options)).altNames.map(({ type, value }) => `${type} ${value}`);

  it('makes defaults that OpenSSL in strict mode, GnuTLS and Java accept', async function () {
    needs(this, 'openssl', 'certtool', 'java');
    const kinds = {
      rsa: [keyOf('rsa')],
      pss: [keyOf('rsa'), { padding: 'pss' }],
      p384: [keyOf('p384')],
      ed25519: [keyOf('ed25519')],
      later: [externalKey('rsa'), { padding: 'pss' }],
    };
    const files = { 'Validate.java': readFileSync(join(__dirname, 'Validate.java')) };
    for (const [name, [key, options]] of Object.entries<any>(kinds)) {
      const root = await authority(options, key);
      const middle = await authority({
        ...root,
        ...options,
        publicKey: keyOf('client'),
        pathLength: 0,
      });
      const leaf = await leafOf(
        { ...middle, signingKey: keyOf('client') },
        { publicKey: key.publicKey ?? key },
      );
      Object.assign(files, {
        [`${name}-root.pem`]: root.issuer,
        [`${name}-middle.pem`]: middle.issuer,
        [`${name}-leaf.pem`]: leaf,
        [`${name}-chain.pem`]: `${leaf}${middle.issuer}`,
      });
    }
    const { run } = workspace(files);
    for (const name of Object.keys(kinds)) {
      await run(
        `openssl verify -x509_strict -check_ss_sig -purpose sslserver -verify_hostname localhost -CAfile ${name}-root.pem -untrusted ${name}-middle.pem ${name}-leaf.pem`,
      );
      await run(
        `certtool --verify --verify-hostname localhost --load-ca-certificate ${name}-root.pem --infile ${name}-chain.pem`,
      );
    }
    assert.deepEqual(
      (await run('java Validate.java', ...Object.keys(kinds))).trim().split('\n'),
      Object.keys(kinds),
    );
  });

  it('makes defaults that Chromium accepts', async function () {
    needs(this, 'chromium', 'certutil');
    const server = https.createServer(
      { key: identity().key, cert: String(await leafOf(issuing)) },
      (_req, res) => res.end('accepted'),
    );
    assert.match(
      await browseTrusting(String(issuing.issuer), `https://localhost:${await listen(server)}`),
      />accepted</,
    );
  });

  it('signs with a key in a token', async function () {
    needsToken(this);
    for (const name of ['rsa', 'server']) {
      const hardware = await authority({}, tokenKey(name));
      const crls = await createRevocationList(hardware);
      assert.deepEqual(
        verifyChain(await leafOf(hardware), { roots: hardware.issuer, crls }).errors,
        [],
      );
    }
  });

  it('writes serial numbers positive and minimal', async () => {
    for (const [serialNumber, der] of [
      ['80048117884272', '02080080048117884272'],
      ['000001', '020101'],
      [0x7fn, '02017f'],
      [Buffer.of(0, 0xff), '020200ff'],
    ]) {
      assert.ok(
        (await leafOf(issuing, { serialNumber })).raw
          .toString('hex')
          .includes(`a003020102${der}30`),
      );
    }
    assert.match((await leafOf(issuing)).serialNumber, /^[4-7][\dA-F]{31}$/);
    for (const serialNumber of ['00', -1n, 'xyz', '80'.repeat(20)])
      await assert.rejects(leafOf(issuing, { serialNumber }), coded('INVALID_ARG_VALUE'));
  });

  it('writes names as UTF8String, each as one value', async () => {
    for (const value of ['中文', 'a_b', 'a, O=b', 'a/CN=b', 'a\nCN=b', 'DNS:evil.test']) {
      const certificate = await leafOf(issuing, { subject: { commonName: value, country: 'PL' } });
      assert.ok(
        certificate.raw.includes(
          Buffer.concat([Buffer.of(0x0c, Buffer.byteLength(value)), Buffer.from(value)]),
        ),
      );
      const { subject, altNames } = describeCertificate(certificate);
      assert.deepEqual(
        [subject.attributes.map((each) => each.value), altNames],
        [['PL', value], []],
      );
    }
  });

  it('gives each alternative name its type', async () => {
    const altNames = [
      '10.0.0.1',
      '[2001:DB8::1]',
      '::ffff:1.2.3.4',
      '*.Żółw.test',
      'a_b.test.',
      'me@bücher.test',
      'spiffe://a.test/b,DNS:c',
    ];
    assert.deepEqual(await namesOf({ altNames }), [
      'ip 10.0.0.1',
      'ip 2001:db8::1',
      'ip ::ffff:1.2.3.4',
      'dns *.xn--w-uga1v8h.test',
      'dns a_b.test',
      'email me@xn--bcher-kva.test',
      'uri spiffe://a.test/b,DNS:c',
    ]);
    assert.deepEqual(await namesOf({ subject: { commonName: '127.0.0.1' } }), ['ip 127.0.0.1']);
    for (const name of [
      'a.test,DNS:b.test',
      'DNS:a.test',
      'a\n.test',
      'a.test/b',
      '',
      'a..test',
      '10.0.0.0/8',
      'a%2eb',
    ]) {
      await assert.rejects(
        leafOf(issuing, { altNames: [name] }),
        coded('INVALID_ARG_VALUE', /altNames\[0\]/),
      );
    }
  });

  it('moves a host name over 64 characters to a critical extension', async () => {
    const hostname = `${'a'.repeat(60)}.example.test`;
    const certificate = await leafOf(issuing, { subject: { commonName: hostname } });
    const { subject, extensions } = describeCertificate(certificate);
    assert.deepEqual(
      [subject.attributes, extensions.find(({ name }) => name === 'subjectAltName')!.critical],
      [[], true],
    );
    await handshake(createServer({ cert: String(certificate) }), {
      ca: String(issuing.issuer),
      servername: hostname,
    });
    const selfSigned = await createCertificate({
      subject: { commonName: hostname },
      signingKey: newKey(),
    });
    assert.equal(verifyChain(selfSigned, { roots: selfSigned, hostname }).valid, true);
  });

  it('writes dates on both sides of 2050, and keeps a default within the issuer', async () => {
    const dates = {
      notBefore: new Date('2049-12-31T23:59:59Z'),
      notAfter: new Date('2050-01-01T00:00:00Z'),
    };
    const certificate = await leafOf(issuing, dates);
    assert.ok(certificate.raw.includes('\x17\x0d491231235959Z\x18\x0f20500101000000Z'));
    assert.deepEqual(describeCertificate(certificate), {
      ...describeCertificate(certificate),
      ...dates,
    });
    const warnings = captureWarnings();
    assert.equal((await leafOf(issuing, { ca: true })).validTo, issuing.issuer.validTo);
    assert.equal((await leafOf(issuing, { days: 9999 })).validTo, issuing.issuer.validTo);
    await new Promise(setImmediate);
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['TLSCRAFT_SHORTENED'],
    );
  });

  it('describes what it wrote, down to an ICP-Brasil tax number', async () => {
    const options = {
      ca: true,
      pathLength: 2,
      keyUsage: ['keyCertSign', 'decipherOnly'],
      extendedKeyUsage: ['codeSigning', '1.2.3.4'],
      policies: ['2.23.140.1.2.1'],
      crlUrls: ['http://a.test/crl'],
      ocspUrls: ['http://a.test/ocsp'],
      issuerUrls: ['http://a.test/ca'],
    };
    const der = Buffer.from('\x04\x0e12345678000195');
    const raw = {
      oid: '2.25.329800735698586629295641978511506172918',
      critical: true,
      value: Buffer.from('not DER'),
    };
    const description = await describeLeaf({
      ...options,
      subject: { organizationalUnit: ['a', 'b'], '2.5.4.97': 'VAT' },
      altNames: [{ type: 'otherName', oid: '2.16.76.1.3.3', value: der }],
      nameConstraints: { permitted: ['.a.test', '10.1.2.3/12'], excluded: ['@b.test'] },
      extensions: [raw],
    });
    assert.deepEqual(description, {
      ...description,
      ...options,
      altNames: [{ type: 'otherName', oid: '2.16.76.1.3.3', value: '12345678000195', der }],
      nameConstraints: {
        permitted: [
          { type: 'dns', value: '.a.test' },
          { type: 'ip', value: '10.0.0.0/12' },
        ],
        excluded: [{ type: 'email', value: 'b.test' }],
      },
      authorityKeyIdentifier: describeCertificate(issuing.issuer).subjectKeyIdentifier,
    });
    assert.deepEqual(
      [description.extensions.at(-1), description.subject.attributes.map(({ value }) => value)],
      [raw, ['a', 'b', 'VAT']],
    );
  });

  it("takes a request's names, checks its signature, and lets it make no CA", async function () {
    needs(this, 'openssl');
    const ours = await createCertificateRequest({
      subject: { commonName: 'a' },
      altNames: ['a.test'],
      ca: true,
      keyUsage: ['keyCertSign'],
      signingKey: externalKey('rsa'),
    });
    const { run } = workspace({ ours, key: identity('rsa').key });
    assert.match(await run('openssl req -in ours -verify -noout -text'), /CA:TRUE/);
    const theirs = await run(
      'openssl req -new -key key -subj /CN=a -addext subjectAltName=DNS:a.test -addext basicConstraints=CA:true',
    );
    for (const request of [ours, theirs]) {
      const certificate = await createCertificate({ ...issuing, request });
      assert.deepEqual(
        [
          certificate.subject,
          certificate.subjectAltName,
          certificate.ca,
          certificate.checkPrivateKey(keyOf('rsa')),
        ],
        ['CN=a', 'DNS:a.test', false, true],
      );
      assert.deepEqual(describeCertificate(certificate).keyUsage, [
        'digitalSignature',
        'keyEncipherment',
      ]);
    }
    const forged = Buffer.from(ours.raw.toString('latin1').replace('a.test', 'b.test'), 'latin1');
    await assert.rejects(
      createCertificate({ ...issuing, request: forged }),
      coded('BAD_SIGNATURE'),
    );
  });

  it('makes a CRL that OpenSSL reads', async function () {
    needs(this, 'openssl');
    const crl = await createRevocationList({
      ...issuing,
      number: 7,
      revoked: [{ serialNumber: 'ff', reason: 'keyCompromise' }, certOf('server')],
    });
    const text = await workspace({ crl, ca: issuing.issuer }).run(
      'openssl crl -in crl -CAfile ca -noout -text',
    );
    assert.match(text, /CRL Number: \s+7\n.*Serial Number: FF\n.*Key Compromise/s);
    assert.deepEqual(
      [crl.number, crl.revoked.map(({ reason }) => reason)],
      [7n, ['keyCompromise', undefined]],
    );
  });

  for (const legacy of [false, true]) {
    it(`makes ${legacy ? 'legacy' : 'modern'} PKCS#12 that OpenSSL, GnuTLS, Java and Node open`, async function () {
      needs(this, 'openssl', 'certtool', 'keytool');
      const make = (password) =>
        createPkcs12({
          privateKey: keyOf('chained'),
          certificates: [certOf('intermediate'), certOf('chained')],
          password,
          friendlyName: 'me',
          legacy,
        });
      const pfx = make('żółw');
      assert.equal(pfx.includes(Buffer.from('2a864886f70d010c0103', 'hex')), legacy);
      const { run } = workspace({ pfx, ascii: make('turtle') });
      assert.ok(
        (await run('openssl pkcs12 -in pfx -passin pass:żółw -nodes')).includes(
          identity('chained').key,
        ),
      );
      assert.ok(
        (await run('certtool --p12-info --inder --infile pfx --password żółw')).includes(
          String(certOf('chained')),
        ),
      );
      await handshake(createServer({ key: undefined, cert: undefined, pfx, passphrase: 'żółw' }));
      const listed = /Alias name: me.*chain length: 2/s;
      assert.match(await run('keytool -list -v -keystore ascii -storepass turtle'), listed);
      // Java 17 refuses such a password before it looks at the file.
      const outcome = await run('keytool -list -v -keystore pfx -storepass żółw').catch(String);
      if (outcome.includes('Password is not ASCII'))
        console.log('\n  not checked: this keytool takes only ASCII passwords');
      else assert.match(outcome, listed);
    });
  }

  it('refuses options that make no sense', async () => {
    const cases = [
      [{ signingKey: newKey() }, 'KEY_MISMATCH'],
      [{ issuer: undefined }, 'KEY_MISMATCH'],
      [{ issuer: await leafOf(issuing), signingKey: keyOf('server') }, 'INVALID_ARG_VALUE'],
      [{ subject: {} }, 'INVALID_ARG_VALUE'],
      [{ subject: { CN: 'a' } }, 'INVALID_ARG_VALUE'],
      [{ subject: { country: 'Poland' } }, 'INVALID_ARG_VALUE'],
      [{ subject: { commonName: 'a '.repeat(40) } }, 'OUT_OF_RANGE'],
      [{ pathLength: 1 }, 'INVALID_ARG_VALUE'],
      [{ notAfter: new Date(0) }, 'OUT_OF_RANGE'],
      [{ notAfter: new Date(NaN) }, 'OUT_OF_RANGE'],
      [{ publicKey: undefined }, 'INVALID_ARG_TYPE'],
      [{ altNames: 'a.test' }, 'INVALID_ARG_TYPE'],
      [{ altNames: [{ type: 'otherName', oid: '1.2', value: Buffer.of(9) }] }, 'INVALID_ARG_VALUE'],
      [{ extensions: [{ oid: '9.9', value: Buffer.alloc(0) }] }, 'INVALID_ARG_VALUE'],
    ] as const;
    for (const [options, code] of cases)
      await assert.rejects(leafOf(issuing, options), coded(code), Object.keys(options).join());
    assert.throws(
      () =>
        createPkcs12({ privateKey: keyOf('rsa'), certificates: certOf('server'), password: '' }),
      coded('KEY_MISMATCH'),
    );
  });
});
