import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  CertificateAuthority,
  createRevocationList,
  describeCertificate,
  verifyChain,
} from 'tlscraft/pki';
import { identity, temporaryFolder } from '../support/fixtures';
import { needs } from '../support/programs';
import { attempt, captureWarnings, createServer } from '../support/tls';
import { authority, coded, leafOf, newKey, workspace } from './support';

describe('CertificateAuthority: among its neighbours', () => {
  it('takes passphrase for password, and every option of a certificate', async () => {
    const directory = temporaryFolder();
    await CertificateAuthority.create({ directory, passphrase: 'secret' });
    assert.match(readFileSync(join(directory, 'ca.key'), 'utf8'), /ENCRYPTED/);
    await assert.rejects(
      CertificateAuthority.open(directory, { passphrase: 'secret', password: 'other' }),
      coded('INVALID_ARG_VALUE'),
    );
    const opened = await CertificateAuthority.open(directory, { passphrase: 'secret' });
    const options: any = {
      ocspUrls: ['http://a.test/'],
      crlUrls: ['http://b.test/'],
      extendedKeyUsage: ['codeSigning'],
      policies: ['1.2.3'],
      serialNumber: '7A',
      mustStaple: true,
    };
    const described = describeCertificate(
      (await opened.issue({ altNames: ['a.test'], ...options })).certificate,
    );
    assert.deepEqual(described, { ...described, ...options });
    await assert.rejects(
      opened.issue({ altNames: ['b.test'], serialNumber: '7A' }),
      coded('CA_EXISTS'),
    );
  });

  it('warns of what its constraints forbid, and of nothing else', async () => {
    const warnings = captureWarnings();
    const limited = await CertificateAuthority.create({
      nameConstraints: { permitted: ['a.test'], excluded: ['no.a.test'] },
      pathLength: 0,
    });
    for (const [options, count] of [
      [{ altNames: ['www.a.test'] }, 0],
      [{ altNames: ['b.test'] }, 1],
      [{ altNames: ['a.test', 'no.a.test'] }, 1],
      [{ subject: { commonName: 'sub' }, ca: true }, 1],
    ] as const) {
      await limited.issue(options).then(() => nextTurn());
      assert.deepEqual(
        warnings.splice(0).map(({ code }) => code),
        Array(count).fill('TLSCRAFT_OUTSIDE_CONSTRAINTS'),
      );
    }
  });

  it('adopts a root that may not sign CRLs, and refuses only to revoke', async () => {
    const [{ issuer, signingKey }, directory] = [
      await authority({ keyUsage: ['keyCertSign'] }),
      temporaryFolder(),
    ];
    await CertificateAuthority.create({
      directory,
      certificate: issuer,
      signingKey,
      storeKey: true,
    });
    const opened = await CertificateAuthority.open(directory);
    const { certificate } = await opened.issue({ altNames: ['a.test'] });
    assert.ok(verifyChain(certificate, { roots: issuer }).valid);
    await assert.rejects(opened.revoke(certificate), coded('UNSUPPORTED', /cRLSign/));
    assert.equal((await opened.list())[0].status, 'valid');
  });

  it("needs the root's CRL beside its own, as an intermediate", async () => {
    const [root, signingKey] = [await authority(), newKey()];
    const own = await leafOf(root, {
      subject: { commonName: 'own' },
      ca: true,
      publicKey: signingKey,
    });
    const adopted = await CertificateAuthority.create({
      certificate: [own, root.issuer],
      signingKey,
    });
    const { cert, key } = await adopted.issue({
      usage: 'client',
      subject: { commonName: 'alice' },
    });
    const crls = [await adopted.revocationList(), await createRevocationList(root)].map(String);
    for (const [crl, expected] of [
      [crls[0], 'UNABLE_TO_GET_CRL'],
      [crls, null],
    ] as const) {
      const server = createServer({
        ca: String(root.issuer),
        crl,
        requestCert: true,
        rejectUnauthorized: false,
      });
      assert.equal((await attempt(server, { cert, key })).peer.authorizationError, expected);
    }
  });

  it('revokes a negative serial number, and not its positive twin', async function () {
    needs(this, 'openssl');
    const root = await authority();
    const { run, read } = workspace({
      ca: root.issuer,
      cakey: root.signingKey.export({ format: 'pem', type: 'pkcs8' }),
      key: identity().key,
    });
    for (const serial of ['-129', '129'])
      await run(
        `openssl req -x509 -key key -subj /CN=a -CA ca -CAkey cakey -set_serial ${serial} -out s${serial}`,
      );
    const { serialNumber } = describeCertificate(read('s-129'));
    const crls = await createRevocationList({ ...root, revoked: [{ serialNumber }] });
    assert.equal(crls.revoked[0].serialNumber, serialNumber);
    assert.deepEqual(
      ['s-129', 's129'].map(
        (name) => verifyChain(read(name), { roots: root.issuer, crls }).error?.code,
      ),
      ['CERT_REVOKED', undefined],
    );
  });

  it('gives the same answers with an index that is behind, edited or gone', async () => {
    const directory = temporaryFolder();
    const open = () => CertificateAuthority.open(directory);
    const first = await CertificateAuthority.create({ directory });
    const issue = () => first.issue({ altNames: ['a.test'], storeKey: false });
    const [lost, kept] = await Promise.all(Array.from({ length: 100 }, issue));
    await first.list();
    const [path, renewed] = [join(directory, 'index.cache'), await first.renew(lost.certificate)];
    const index = readFileSync(path, 'utf8');
    await (await open()).revoke(lost.certificate, { reason: 'keyCompromise' });
    for (const content of [
      index,
      index.replace(/"notAfter":\d+/, '"notAfter":0'),
      index.slice(0, 500),
      undefined,
    ]) {
      if (content) writeFileSync(path, content);
      else rmSync(path);
      const listed = await (await open()).list();
      assert.deepEqual(
        listed
          .filter(({ status }) => status !== 'valid')
          .map(({ serialNumber }) => serialNumber)
          .sort(),
        [lost.serialNumber, renewed.serialNumber].sort(),
      );
      assert.deepEqual(
        [
          listed.length,
          listed.find(({ serialNumber }) => serialNumber === kept.serialNumber)!.certificate.raw,
        ],
        [101, kept.certificate.raw],
      );
    }
  });

  it("removes a killed writer's key when it opens, and never a live writer's record", async () => {
    const directory = temporaryFolder();
    const writer = await CertificateAuthority.create({ directory });
    await writer.issue({ altNames: ['a.test'] });
    const left = join(directory, 'issued', `.${randomUUID()}.tmp`);
    writeFileSync(left, identity().key);
    const reader = await CertificateAuthority.open(directory);
    assert.ok(!existsSync(left));
    assert.equal((await reader.list()).length, 1);
    await Promise.all(
      Array.from({ length: 20 }, () => [
        writer.issue({ altNames: ['b.test'] }),
        CertificateAuthority.open(directory),
      ]).flat(),
    );
    await writer.revoke((await writer.list())[0].serialNumber);
    assert.deepEqual((await reader.list()).map(({ status }) => status).sort(), [
      'revoked',
      ...Array(20).fill('valid'),
    ]);
  });
});
