// The fuzzers for key files, signatures and OCSP.
import assert from 'node:assert/strict';
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as pki from 'tlscraft/pki';
import { toPem } from '../../lib/base/certificates';
import { ROOT } from './build';
import { mutate, pick, type Fuzzer } from './mutate';

const fixture = (name: string): Buffer => readFileSync(join(ROOT, 'test', 'fixtures', name));
const [signingKey, issuer] = [fixture('ca-key.pem'), fixture('ca-cert.pem')];

async function keyFiles(): Promise<Fuzzer> {
  const nameConstraints = { permitted: ['a.test', '10.0.0.0/8'] };
  const rich = await pki.createCertificate({
    subject: { commonName: 'a' },
    signingKey,
    ca: true,
    nameConstraints,
    policies: ['1.2.3'],
    crlUrls: ['http://a/'],
    altNames: [{ type: 'otherName', oid: '1.2', value: 'x' }],
  });
  const crl = await pki.createRevocationList({
    issuer,
    signingKey,
    revoked: [{ serialNumber: 1, reason: 'superseded' }],
  });
  const files = [
    rich.raw,
    crl.raw,
    Buffer.concat([signingKey, issuer]),
    (
      await pki.createCertificateRequest({
        altNames: ['a.test'],
        signingKey,
        challengePassword: 'a',
      })
    ).raw,
    pki.createPkcs7({ certificates: issuer, crls: crl }),
    ...[false, true].map((legacy) =>
      pki.createPkcs12({
        privateKey: signingKey,
        certificates: issuer,
        password: '',
        iterations: 1,
        legacy,
      }),
    ),
  ];
  return {
    next: () => mutate(pick(files)),
    check(input: Buffer) {
      const { certificates, crls } = pki.readKeyMaterial(input, { maxIterations: 1000 });
      const store = pki.createTrustStore({ roots: [...certificates, issuer], crls });
      for (const each of [...certificates, issuer]) pki.verifyChain(each, { store });
      return [certificates.map(pki.describeCertificate), crls.map(({ revoked }) => revoked)];
    },
  };
}

function sshKey(): { secret: Buffer; shown: Buffer } {
  const fields = (...values: (string | Buffer)[]): Buffer =>
    Buffer.concat(
      values.flatMap((value) => [Buffer.of(0, 0, 0, value.length), Buffer.from(value)]),
    );
  const { x = '', d = '' } = generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' });
  const [point, seed] = [Buffer.from(x, 'base64url'), Buffer.from(d, 'base64url')];
  const shown = fields('ssh-ed25519', point);
  const inner = Buffer.concat([
    Buffer.alloc(8),
    shown,
    fields(Buffer.concat([seed, point]), 'comment'),
  ]);
  return {
    shown,
    secret: Buffer.concat([
      Buffer.from('openssh-key-v1\0'),
      fields('none', 'none', ''),
      Buffer.of(0, 0, 0, 1),
      fields(shown, inner),
    ]),
  };
}

function keyTexts(): Fuzzer {
  const [{ secret, shown }, encoded] = [sshKey(), issuer.toString('base64')];
  const jwks = ['server', 'rsa', 'ed25519'].map((name) =>
    createPrivateKey(fixture(`${name}-key.pem`)).export({ format: 'jwk' }),
  );
  const texts = [
    encodeURIComponent(String(issuer)),
    `data:text/plain;base64,${encoded}`,
    `kind: Secret\ndata:\n  a: |\n    YQ==\n  tls.crt: ${encoded}\n`,
    JSON.stringify({ kind: 'Secret', data: { 'ca.crt': encoded } }),
    ...jwks.map((jwk) => JSON.stringify({ keys: [jwk] })),
  ];
  return {
    next: () =>
      pick([
        mutate(Buffer.from(pick(texts), pick(['utf8', 'utf16le']))),
        Buffer.from(toPem('OPENSSH PRIVATE KEY', mutate(secret))),
        Buffer.from(`ssh-ed25519 ${mutate(shown).toString('base64')} comment`),
      ]),
    check(input: Buffer) {
      const { privateKeys, publicKeys } = pki.readKeyMaterial(input);
      return [...privateKeys, ...publicKeys].map((key) => key.asymmetricKeyDetails);
    },
  };
}

async function cms(): Promise<Fuzzer> {
  const [content, store] = ['content', pki.createTrustStore({ roots: issuer })];
  const signed = await Promise.all(
    ([['server', undefined, 'subjectKeyIdentifier'], ['rsa', 'pss'], ['ed25519']] as const).map(
      ([name, padding, signerIdentifier]) =>
        pki.createSignedData({
          content,
          padding,
          signerIdentifier,
          certificates: fixture(`${name}-cert.pem`),
          signingKey: fixture(`${name}-key.pem`),
        }),
    ),
  );
  return {
    next: () => mutate(pick(signed)),
    check(input: Buffer) {
      const result = pki.verifySignedData(input, { store });
      if (result.valid) assert.equal(String(result.content), content);
    },
  };
}

async function ocsp(): Promise<Fuzzer> {
  const authority = await pki.CertificateAuthority.create();
  const { certificate } = await authority.issue({ altNames: ['a.test'] });
  await authority.revoke(certificate, { reason: 'superseded' });
  const pair = { certificate, issuer: authority.certificate };
  const request = pki.createOcspRequest({ ...pair, nonce: true });
  const response = await authority.ocspResponse(request);
  return {
    next: () => mutate(pick([request, response])),
    async check(input: Buffer) {
      for (const each of [await authority.ocspResponse(input), input])
        assert.notEqual(pki.verifyOcspResponse(each, { ...pair, request }).status, 'good');
    },
  };
}

export const pkiFuzzers = async (): Promise<Record<string, Fuzzer>> => ({
  'key-files': await keyFiles(),
  'key-texts': keyTexts(),
  cms: await cms(),
  ocsp: await ocsp(),
});
