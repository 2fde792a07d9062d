import assert from 'node:assert/strict';
import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  capabilities,
  createExternalKey,
  getHandshake,
  loadPkcs11,
  loadProvider,
  tlsNames,
  trackClientHellos,
  usePrivateKey,
} from 'tlscraft';
import { CertificateAuthority, createCertificate } from 'tlscraft/pki';
import * as der from '../../lib/base/der';
import { splitSpki } from '../../lib/base/der-reader';
import { coded, DATA, fake, needsFake } from '../pkcs11/support';
import { identity, temporaryFolder } from '../support/fixtures';
import { skip } from '../support/programs';
import { clientContext, createServer, handshake, VERSIONS } from '../support/tls';
import { needsToken, PIN, SOFTHSM_MODULE, tokenKey, uriOf } from '../support/token';

async function assertServes(key, cert, scheme: RegExp, offload?: boolean) {
  for (const maxVersion of /mldsa/.test(scheme.source) ? (['TLSv1.3'] as const) : VERSIONS) {
    // Node does not offer Ed448 unasked.
    const sigalgs = scheme.source === 'ed448' ? 'ed448' : undefined;
    const server = createServer({
      key: undefined,
      cert: undefined,
      maxVersion,
      sigalgs,
      requestCert: true,
      rejectUnauthorized: false,
    });
    const secureContext = clientContext({ sigalgs });
    for (const target of [server, secureContext]) usePrivateKey(target, key, { cert, offload });
    trackClientHellos(server);
    const { client, peer } = await handshake(server, { secureContext, rejectUnauthorized: false });
    assert.match(
      `${tlsNames.signatureScheme(getHandshake(client).signatureScheme!)} ${getHandshake(peer).peerChain[0].subject}`,
      new RegExp(`^${scheme.source} CN=a$`),
    );
  }
}

const KINDS = [
  ['rsa-pss', { modulusLength: 2048 }, /rsa_pss_pss_sha\d+/],
  [
    'rsa-pss',
    { modulusLength: 2048, hashAlgorithm: 'sha384', mgf1HashAlgorithm: 'sha384' },
    /rsa_pss_pss_sha384/,
  ],
  ['ed448', {}, /ed448/],
  ['ml-dsa-65', {}, /mldsa65/],
] as const;

describe('more kinds of key', () => {
  for (const [kind, options, scheme] of KINDS) {
    it(`signs certificates and handshakes as ${scheme.source}, from each source`, async function () {
      const isMlDsa = kind === 'ml-dsa-65';
      if (isMlDsa && !capabilities().postQuantum) skip(this, "this Node's OpenSSL has no ML-DSA");
      const privateKey = isMlDsa
        ? createPrivateKey(
            (await (await CertificateAuthority.create()).issue({ altNames: ['a'], keyType: kind }))
              .key!,
          )
        : generateKeyPairSync(kind as any, options).privateKey;
      const publicKey = createPublicKey(privateKey);
      const [pem, file] = [
        privateKey.export({ format: 'pem', type: 'pkcs8' }) as string,
        join(temporaryFolder(), 'key.pem'),
      ];
      writeFileSync(file, pem);
      const fromProvider = loadProvider('default').loadPrivateKey(file);
      const external = createExternalKey({
        publicKey,
        sign: ({ data, hash, padding, saltLength }) =>
          fromProvider.sign(data, { hash, padding, saltLength }),
      });
      const keys = [privateKey, external, fromProvider];
      if (isMlDsa) {
        needsFake(this);
        keys.push(fake({ family: 0x4a, mechanism: 0x1d }, pem).load());
      }
      for (const key of keys) {
        const cert = await createCertificate({ subject: { commonName: 'a' }, signingKey: key });
        assert.ok(cert.verify(publicKey));
        await assertServes(key, cert, scheme);
      }
      await assertServes(
        privateKey,
        await createCertificate({ subject: { commonName: 'a' }, signingKey: privateKey }),
        scheme,
        true,
      );
      await assert.rejects(
        (keys[1] as any).sign(DATA, { padding: 'pkcs1' }),
        coded('INVALID_ARG_VALUE'),
      );
    });
  }

  it("serves an RSA-PSS certificate with a token's plain RSA key", async function () {
    needsToken(this);
    const { key } = splitSpki(
      createPublicKey(identity('rsa').key).export({ format: 'der', type: 'spki' }),
    );
    const spki = der.sequence(der.sequence(der.oid('1.2.840.113549.1.1.10')), der.bitString(key));
    const publicKey = createPublicKey({ key: spki, format: 'der', type: 'spki' });
    const cert = await createCertificate({
      subject: { commonName: 'a' },
      publicKey,
      issuer: identity('ca').cert,
      signingKey: identity('ca').key,
    });
    const module = loadPkcs11(SOFTHSM_MODULE);
    for (const each of [
      module.loadPrivateKey(uriOf('rsa'), { pin: PIN }),
      module.loadPrivateKey(uriOf('rsa'), { pin: PIN, publicKey: cert }),
      tokenKey('rsa'),
    ])
      await assertServes(each, cert, /rsa_pss_pss_sha\d+/);
    module.close();
  });
});
