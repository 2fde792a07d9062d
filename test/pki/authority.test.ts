import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  CertificateAuthority,
  createCertificate,
  createCertificateRequest,
  describeCertificate,
  readKeyMaterial,
  verifyChain,
} from 'tlscraft/pki';
import { externalKey, signerOf } from '../keys/support';
import { identity, temporaryFolder } from '../support/fixtures';
import { startNginx } from '../support/nginx';
import { needs, start, succeed } from '../support/programs';
import { attempt, createServer, FORCE_RETRY, handshake, httpsGet } from '../support/tls';
import { needsToken, tokenKey } from '../support/token';
import { certOf, coded, keyOf } from './support';

const client = (commonName: string) => ({ usage: 'client', subject: { commonName } }) as const;
const listedIn = (directory) =>
  readKeyMaterial(readFileSync(join(directory, 'crl.pem'))).crls[0].revoked.map(
    ({ serialNumber }) => serialNumber,
  );

describe('CertificateAuthority', () => {
  it("refuses a stranger's certificate with one of its serial numbers", async () => {
    const ca = await CertificateAuthority.create();
    const { serialNumber } = await ca.issue(client('alice'));
    const forged = await createCertificate({
      subject: { commonName: 'x' },
      serialNumber,
      signingKey: keyOf('stranger'),
    });
    for (const form of [forged, String(forged), forged.raw] as any[]) {
      await assert.rejects(ca.renew(form), coded('NOT_ISSUED'));
      await assert.rejects(ca.revoke(form), coded('NOT_ISSUED'));
    }
  });

  it('revokes the renewals of a compromised key, and no other', async () => {
    const ca = await CertificateAuthority.create();
    const [alice, bob] = [await ca.issue(client('alice')), await ca.issue(client('bob'))];
    const renewed = await ca.renew(alice.certificate);
    await ca.revoke(alice.certificate, { reason: 'keyCompromise' });
    assert.deepEqual(
      [alice, renewed, bob].map(({ certificate }) => ca.isRevoked(certificate)),
      [true, true, false],
    );
  });

  it('refuses a weak request, and constraints that would allow everything', async () => {
    const signingKey = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey;
    const request = await createCertificateRequest({ altNames: ['a.test'], signingKey });
    const ca = await CertificateAuthority.create();
    await assert.rejects(ca.issue({ request }), coded('INVALID_ARG_VALUE', /2,048/));
    for (const nameConstraints of [{ permit: ['a.test'] }, { permitted: [] }] as any[])
      await assert.rejects(
        CertificateAuthority.create({ nameConstraints }),
        coded('INVALID_ARG_VALUE', /nameConstraints/),
      );
  });

  it('is not taken at its common name, a misspelt option or a rejected root by verifyChain', async () => {
    const ca = await CertificateAuthority.create({ nameConstraints: { permitted: ['corp.test'] } });
    const { certificate } = await ca.issue({
      subject: { commonName: '*.bank.test' },
      altNames: [],
    });
    const roots = String(ca.certificate);
    assert.equal(
      verifyChain(certificate, { roots, hostname: 'www.bank.test' }).error?.code,
      'HOSTNAME_MISMATCH',
    );
    assert.throws(
      () => verifyChain(certificate, { roots, crl: '' } as any),
      coded('INVALID_ARG_VALUE', /crls/),
    );
    const marked = Buffer.from(roots.replaceAll('CERTIFICATE', 'TRUSTED CERTIFICATE'));
    assert.throws(
      () => verifyChain(certificate, { roots: marked }),
      coded('INVALID_ARG_VALUE', /trust settings/),
    );
  });

  for (const place of ['memory', 'a folder']) {
    it(`issues, renews and revokes in ${place}`, async () => {
      const ca = await CertificateAuthority.create(
        place === 'memory' ? {} : { directory: join(temporaryFolder(), 'new', 'ca') },
      );
      const roots = String(ca.certificate);
      const server = await ca.issue({ altNames: ['localhost'], keyType: 'rsa2048' });
      const alice = await ca.issue({ ...client('alice'), days: 7 });
      const renewed = await ca.renew(alice.certificate);
      const crl = await ca.revoke(alice.serialNumber.toLowerCase(), { reason: 'superseded' });

      const service = createServer({ ...server, ca: roots, crl: String(crl), requestCert: true });
      assert.equal(
        (await handshake(service, { ...renewed, ca: roots })).peer.getPeerCertificate().subject.CN,
        'alice',
      );
      assert.equal(
        (await attempt(service, { ...alice, ca: roots })).peer.authorizationError,
        'CERT_REVOKED',
      );
      assert.equal(
        verifyChain(renewed.cert, { roots, purpose: 'server' }).error!.code,
        'INVALID_PURPOSE',
      );
      const { notBefore, notAfter } = describeCertificate(renewed.cert);
      assert.equal(+notAfter - +notBefore, 7 * 86_400_000);
      assert.deepEqual(
        (await ca.list()).map(({ status, revocation }) => revocation?.reason ?? status).sort(),
        ['superseded', 'valid', 'valid'],
      );
      assert.deepEqual(
        [alice, renewed].map(({ certificate }) => ca.isRevoked(certificate)),
        [true, false],
      );
      await assert.rejects(ca.renew(alice.serialNumber), coded('REVOKED'));
      await assert.rejects(ca.revoke(certOf('server')), coded('NOT_ISSUED'));
      assert.ok((await ca.revocationList()).number! > crl.number!);
    });
  }

  it('keeps keys private, and every name inside the folder', async () => {
    const parent = temporaryFolder();
    const ca = await CertificateAuthority.create({ directory: join(parent, 'ca') });
    const { paths } = await ca.issue(client('../../escape'));
    await assert.rejects(ca.revoke('../ca'), coded('INVALID_ARG_VALUE'));
    const request = await createCertificateRequest({
      subject: { commonName: 'b' },
      signingKey: keyOf('client'),
    });
    for (const options of [{ request }, { ...client('c'), storeKey: false }])
      assert.equal((await ca.issue(options)).paths!.key, undefined);
    assert.deepEqual(
      [readdirSync(parent), readdirSync(join(parent, 'ca')).sort()],
      [['ca'], ['ca.key', 'ca.pem', 'crl.pem', 'issued', 'tlscraft-ca.json']],
    );
    for (const path of [paths!.key!, join(parent, 'ca', 'ca.key')])
      assert.equal(statSync(path).mode & 0o777, 0o600);
  });

  it('never overwrites, even when two create at once', async () => {
    const directory = temporaryFolder();
    const outcomes: any[] = await Promise.allSettled(
      [1, 2, 3].map(() => CertificateAuthority.create({ directory })),
    );
    assert.deepEqual(outcomes.map(({ reason }) => reason?.code).sort(), [
      'ERR_TLSCRAFT_CA_EXISTS',
      'ERR_TLSCRAFT_CA_EXISTS',
      undefined,
    ]);
    assert.deepEqual(
      (await CertificateAuthority.open(directory)).certificate.raw,
      outcomes.find(({ value }) => value).value.certificate.raw,
    );
  });

  it('says why a folder does not open', async () => {
    const directory = temporaryFolder();
    await assert.rejects(CertificateAuthority.open(directory), coded('CA_NOT_FOUND'));
    await CertificateAuthority.create({ directory, password: 'secret' });
    await CertificateAuthority.open(directory, { password: 'secret' });
    await assert.rejects(CertificateAuthority.open(directory), coded('PASSWORD_REQUIRED'));
    await assert.rejects(
      CertificateAuthority.open(directory, { signingKey: keyOf('ca') }),
      coded('KEY_MISMATCH'),
    );
    writeFileSync(join(directory, 'tlscraft-ca.json'), '{"version":2}');
    await assert.rejects(CertificateAuthority.open(directory), coded('UNSUPPORTED', /newer/));
  });

  it('opens a folder of format version 1 whole', async () => {
    const directory = temporaryFolder();
    cpSync(join(__dirname, 'ca-version-1'), directory, { recursive: true });
    const ca = await CertificateAuthority.open(directory);
    const records = (await ca.list()).map(
      ({ certificate, revocation }) => `${certificate.subject} ${revocation?.reason}`,
    );
    assert.deepEqual(records.sort(), ['CN=alice keyCompromise', 'CN=localhost undefined']);
  });

  it('keeps its key in an engine', async function () {
    needsToken(this);
    const directory = temporaryFolder();
    await CertificateAuthority.create({ directory, signingKey: tokenKey('rsa') });
    await assert.rejects(
      CertificateAuthority.open(directory),
      coded('KEY_NOT_FOUND', /signingKey/),
    );
    const ca = await CertificateAuthority.open(directory, { signingKey: tokenKey('rsa') });
    const { cert, certificate } = await ca.issue(client('alice'));
    assert.equal(
      verifyChain(cert, { roots: ca.chain, crls: await ca.revoke(certificate) }).error!.code,
      'CERT_REVOKED',
    );
  });

  it('loses no record to processes that run at once and are killed', async () => {
    const directory = temporaryFolder();
    await CertificateAuthority.create({ directory });
    const script = `require('tlscraft/pki').CertificateAuthority.open(process.argv[1]).then(async (ca) => {
      for (let round = 0; round < 500; round++) {
        const { serialNumber } = await ca.issue({ subject: { commonName: 'a' } });
        console.log('issued', serialNumber);
        await ca.revoke(serialNumber);
        console.log('revoked', serialNumber);
        if (round === Number(process.argv[2])) return;
      } })`;
    const killed = [3, 4, 7, 8].map(async (lines) => {
      const { child, printed, ended } = start(process.execPath, ['-e', script, directory]);
      await printed(new RegExp(`(.*\n){${lines}}`));
      child.kill('SIGKILL');
      return (await ended).stdout;
    });
    let output = (await Promise.all(killed)).join('');
    output += (
      await Promise.all([1, 2].map(() => succeed(process.execPath, ['-e', script, directory, '5'])))
    ).join('');
    const reported = (word) =>
      [...output.matchAll(new RegExp(`${word} (\\w+)\n`, 'g'))].map((match) => match[1]);
    const published = listedIn(directory);
    const recorded = (await (await CertificateAuthority.open(directory)).list()).map(
      ({ serialNumber }) => serialNumber,
    );
    assert.ok(reported('revoked').length >= 20);
    assert.deepEqual(
      [
        reported('issued').filter((each) => !recorded.includes(each)),
        reported('revoked').filter((each) => !published.includes(each)),
      ],
      [[], []],
    );
    rmSync(join(directory, 'crl.pem'));
    await CertificateAuthority.open(directory);
    assert.deepEqual(listedIn(directory), published);
  });

  it('has files that nginx uses as they are', async function () {
    needs(this, 'nginx');
    const directory = temporaryFolder();
    const ca = await CertificateAuthority.create({ directory });
    const { paths } = await ca.issue({ altNames: ['localhost'] });
    const [alice, bob] = [await ca.issue(client('alice')), await ca.issue(client('bob'))];
    await ca.revoke(bob.certificate);
    const port =
      await startNginx(`ssl_certificate ${paths!.cert}; ssl_certificate_key ${paths!.key}; ssl_verify_client optional;
      ssl_client_certificate ${directory}/ca.pem; ssl_crl ${directory}/crl.pem; location / { return 200 $ssl_client_verify; }`);
    const fetchAs = ({ cert, key }: any) =>
      httpsGet(port, { cert, key, ca: String(ca.certificate) });
    assert.equal(await fetchAs(alice), 'SUCCESS');
    assert.match(await fetchAs(bob), /SSL certificate error/);
  });
});

describe('CertificateAuthority: sniCallback', () => {
  it('mints for each host, under an intermediate, and verifies clients', async () => {
    const ca = await CertificateAuthority.create({
      certificate: [certOf('intermediate'), certOf('ca')],
      signingKey: keyOf('intermediate'),
    });
    for (const SNICallback of [ca.sniCallback(), ca.sniCallback]) {
      const server = createServer({
        key: undefined,
        cert: undefined,
        requestCert: true,
        SNICallback,
      });
      for (const servername of ['a.test', `${'b'.repeat(63)}.test`]) {
        const { client, peer } = await handshake(server, { servername, ...identity('client') });
        assert.deepEqual(
          [client.getPeerCertificate().subjectaltname, peer.authorized],
          [`DNS:${servername}`, true],
        );
      }
    }
    assert.deepEqual(await ca.list(), []);
  });

  for (const [name, options] of Object.entries({ 'one hello': {}, 'a retry': FORCE_RETRY })) {
    it(`keeps the server's own ca and crl with ${name}`, async () => {
      const [minter, staff] = [
        await CertificateAuthority.create(),
        await CertificateAuthority.create({ subject: { commonName: 'staff' } }),
      ];
      const [alice, bob, outsider] = [
        await staff.issue(client('alice')),
        await staff.issue(client('bob')),
        await minter.issue(client('eve')),
      ];
      const server = createServer({
        ...options,
        ca: String(staff.certificate),
        crl: String(await staff.revoke(bob.serialNumber)),
        requestCert: true,
        rejectUnauthorized: false,
        SNICallback: minter.sniCallback,
      });
      const verdicts: unknown[] = [];
      for (const { cert, key } of [alice, bob, outsider]) {
        const { peer } = await handshake(server, { cert, key, ca: String(minter.certificate) });
        verdicts.push(peer.authorized || peer.authorizationError);
      }
      assert.deepEqual(verdicts.slice(0, 2), [true, 'CERT_REVOKED']);
      assert.match(String(verdicts[2]), /^(UNABLE_TO|SELF_SIGNED)/);
    });
  }

  it('signs once for simultaneous requests, forgets the oldest host, and retries after a failure', async () => {
    let signatures = 0;
    let failing = false;
    const sign = async (request) =>
      failing ? assert.fail('down') : (signatures++, signerOf('ca')(request));
    const ca = await CertificateAuthority.create({
      certificate: certOf('ca'),
      signingKey: externalKey('ca', 'sign', { sign }),
    });
    const mint = promisify(ca.sniCallback({ cacheSize: 2, allow: (host) => host !== 'no.test' }));
    signatures = 0;
    assert.equal(
      new Set(await Promise.all(['a.test', 'A.test', 'a.test.'].map((host) => mint(host)))).size,
      1,
    );
    for (const host of ['b.test', 'a.test', '127.0.0.1', 'a.test']) await mint(host);
    assert.equal(signatures, 3);
    failing = true;
    await assert.rejects(mint('b.test'), coded('CALLBACK_FAILED'));
    failing = false;
    await mint('b.test');
    for (const host of ['no.test', '*.test', '../x', 'a\x1b[2J'])
      await assert.rejects(mint(host), coded('HOST_REFUSED', /^[ -~]+$/));
    assert.equal(signatures, 4);
  });
});
