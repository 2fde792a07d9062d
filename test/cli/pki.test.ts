import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createCertificateRequest,
  createPkcs12,
  describeCertificate,
  readKeyMaterial,
} from 'tlscraft/pki';
import { authority } from '../pki/support';
import { ca, identity } from '../support/fixtures';
import { shell } from './support';

describe('tlscraft ca: requests, renewals and roots', () => {
  it('signs a request, renews, and verifies, within its constraints', async () => {
    const request = await createCertificateRequest({
      altNames: ['www.a.test'],
      signingKey: identity().key,
    });
    const { ok, fails, read, json, cwd } = shell({ 'web.csr': request });
    await ok('ca init --permit a.test --path-length 0');
    await ok('ca sign web.csr --days 2');
    await ok('ca renew www.a.test --days 90');
    assert.ok(new X509Certificate(read('www.a.test.crt')).publicKey.equals(request.publicKey));
    const later = new Date(Date.now() + 30 * 86_400_000).toISOString();
    assert.equal(
      (await json(`verify www.a.test.crt --ca ca/ca.pem --host www.a.test --time ${later}`)).valid,
      true,
    );
    await fails(`verify web.crt --ca ca/ca.pem --time ${later}`, 1, /expired/);
    await fails('verify web.crt --ca ca/ca.pem --host b.test', 1, /hostname/i);
    await fails('verify web.crt', 1, /issuer/);
    await fails('verify web.crt --host a --host b', 2, /one name/);
    await fails('verify web.crt --time 2027-02-31', 2, /--time/);
    assert.equal((await json('ca revoke web.crt --reason keyCompromise')).sameKey.length, 1);
    await fails('ca sign web.csr --out again.crt', 0, /revoked as compromised/);
    writeFileSync(join(cwd, 'both'), Buffer.concat([read('ca/ca.pem'), read('ca/crl.pem')]));
    assert.match(
      await fails('verify web.crt --ca both', 0, /CRL among roots is not checked/),
      /Revocation was not/,
    );
    await fails('verify web.crt --ca ca/ca.pem --crl ca/crl.pem', 1, /revoked/);
    await fails('ca issue b.test', 0, /name constraints/);
    await fails('ca issue https://a.test/', 0, /is a URL.*give a\.test/);
    await fails('ca renew b.test --out b.test.pem --force', 4, /only copy of a key/);
  });

  it('says when a certificate is not quite what was asked for', async () => {
    const request = await createCertificateRequest({
      subject: { commonName: 'A device' },
      signingKey: identity().key,
    });
    const { ok, fails, read } = shell({ 'device.csr': request });
    await ok('ca init --days 30');
    await fails('ca sign device.csr', 0, /names no host/);
    await fails('ca sign device.csr --name a.test --days 90 --out a.der', 0, /cannot last 90 days/);
    assert.deepEqual(new X509Certificate(read('a.der')).raw, read('a.der'));
    await ok('ca renew a.test --days 7 --out a.der --force');
    await fails('ca renew a.der --days 7 --out a.p7b', 0, /is PEM, whatever its name/);
    await fails('ca issue b.test --out b.der', 0, /is PEM, whatever its name/);
    await fails('ca renew b.test --out b.der --force', 4, /only copy of a key/);
  });

  it('adopts a root from its files', async () => {
    const { issuer, signingKey } = await authority({ keyUsage: ['keyCertSign'] });
    const { ok, fails, read } = shell({
      root: issuer,
      key: signingKey.export({ format: 'pem', type: 'pkcs8' }),
    });
    await fails('ca init --adopt root', 4, /its key/);
    assert.match(await ok('ca init --adopt root --adopt key'), /cannot revoke/);
    await ok('ca issue a.test');
    assert.deepEqual(
      describeCertificate(read('a.test.pem')).issuer,
      describeCertificate(issuer).subject,
    );
    await fails('ca revoke a.test', 5, /cRLSign/);
  });
});

describe('tlscraft command: names and encodings', () => {
  const { key, cert } = identity();
  const file = createPkcs12({
    privateKey: key,
    certificates: cert,
    password: 'señal €',
    friendlyName: 'web',
    iterations: 1,
  });

  it("converts by the output's name, and keeps the alias", async () => {
    const { ok, fails, read } = shell(
      { file },
      { TLSCRAFT_PASSWORD: 'señal €', TLSCRAFT_OUT_PASSWORD: 'b' },
    );
    await ok('convert file --out a.PFX');
    await ok('convert file --to p12 --out b');
    for (const name of ['a.PFX', 'b'])
      assert.deepEqual(
        [...readKeyMaterial(read(name), { password: 'b' }).aliases.values()],
        ['web', 'web'],
      );
    await fails('convert file --out a.crt', 1, /would hold a private key/);
    await ok('convert file --only certificates --out a.der');
    assert.deepEqual(read('a.der'), new X509Certificate(cert).raw);
    await fails('convert file --out a.txt', 2, /--to/);
  });

  it('reads a password file in any common encoding, and lists a directory', async () => {
    const passwords = {
      windows: Buffer.from('se\xf1al \x80\r\n', 'latin1'),
      marked: Buffer.from('\ufeffseñal €\r\n', 'utf16le'),
      bare: Buffer.from('señal €\r\n', 'utf16le').swap16(),
    };
    const { ok, json } = shell({ file, ca, 'a\x1b[2J': '', ...passwords });
    for (const name of Object.keys(passwords))
      assert.equal(
        (await json(`inspect file --password-file ${name}`)).privateKeys[0].alias,
        'web',
      );
    assert.match(
      await ok('inspect .'),
      /^a\\u001b\[2J .*empty.*^ca +pem, 1 certificate, CN=.*^file +encrypted/ms,
    );
  });
});
