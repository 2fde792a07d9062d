import assert from 'node:assert/strict';
import { constants, createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createExternalKey,
  getHandshake,
  loadPkcs11,
  loadProvider,
  tlsNames,
  trackClientHellos,
  usePrivateKey,
} from 'tlscraft';
import { createCertificate } from 'tlscraft/pki';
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
      `${tlsNames.signatureScheme(getHandshake(client).signatureScheme!)} ${getHandshake(peer).peerChain.length}`,
      new RegExp(`^${scheme.source} 1$`),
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
      if (
        kind === 'ml-dsa-65' &&
        process.versions.node.localeCompare('24.6', 'en', { numeric: true }) < 0
      )
        skip(this, 'this Node cannot make ML-DSA keys');
      const { privateKey, publicKey } = generateKeyPairSync(kind as any, options);
      const [pem, file] = [
        privateKey.export({ format: 'pem', type: 'pkcs8' }) as string,
        join(temporaryFolder(), 'key.pem'),
      ];
      writeFileSync(file, pem);
      const signSync = ({ data, hash, padding, saltLength }: any) =>
        sign(hash, data, {
          key: privateKey,
          ...(padding && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength }),
        });
      const keys = [
        privateKey,
        createExternalKey({ publicKey, signSync }),
        createExternalKey({ publicKey, sign: async (each) => signSync(each) }),
        loadProvider('default').loadPrivateKey(file),
      ];
      if (kind === 'ml-dsa-65') {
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
