import { createPrivateKey, createPublicKey, randomBytes, webcrypto } from 'node:crypto';
import * as peculiar from '@peculiar/x509';
import forge from 'node-forge';
import { createCertificate, createPkcs12, readKeyMaterial } from 'tlscraft/pki';
import { race, rate } from './support/race';
import { medianRatio, report, timeInTurn } from './support/report';
import { identity } from './support/variants';

const HOST = 'a.example.test';
const ROOT_NAME = 'tlscraft test root';
const validity = { notBefore: new Date(), notAfter: new Date(Date.now() + 86_400_000) };
const serial = (): string => `01${randomBytes(15).toString('hex')}`;

async function ourIssuing(name: string): Promise<() => Promise<string>> {
  const signingKey = createPrivateKey(identity(name).key);
  const publicKey = createPublicKey(signingKey);
  const issuer = await createCertificate({
    subject: { commonName: ROOT_NAME },
    signingKey,
    ca: true,
  });
  return () =>
    createCertificate({
      subject: { commonName: HOST },
      publicKey,
      signingKey,
      issuer,
      ...validity,
    }).then(String);
}

// The peers write the same six extensions that ours has by default.

async function peculiarIssuing(): Promise<() => Promise<string>> {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const { privateKey, publicKey } = await webcrypto.subtle.generateKey(algorithm, true, [
    'sign',
    'verify',
  ]);
  const keyId = randomBytes(20).toString('hex');
  peculiar.cryptoProvider.set(webcrypto);
  return () =>
    peculiar.X509CertificateGenerator.create({
      serialNumber: serial(),
      subject: `CN=${HOST}`,
      issuer: `CN=${ROOT_NAME}`,
      ...validity,
      signingAlgorithm: algorithm,
      publicKey,
      signingKey: privateKey,
      extensions: [
        new peculiar.BasicConstraintsExtension(false, undefined, true),
        new peculiar.KeyUsagesExtension(peculiar.KeyUsageFlags.digitalSignature, true),
        new peculiar.ExtendedKeyUsageExtension(['1.3.6.1.5.5.7.3.1', '1.3.6.1.5.5.7.3.2']),
        new peculiar.SubjectAlternativeNameExtension([{ type: 'dns', value: HOST }]),
        new peculiar.SubjectKeyIdentifierExtension(keyId),
        new peculiar.AuthorityKeyIdentifierExtension(keyId),
      ],
    }).then((certificate) => certificate.toString('pem'));
}

function forgeIssuing(): () => string {
  const key = forge.pki.privateKeyFromPem(identity('rsa').key);
  const publicKey = forge.pki.setRsaPublicKey(key.n, key.e);
  return () => {
    const certificate = Object.assign(forge.pki.createCertificate(), {
      publicKey,
      serialNumber: serial(),
      validity,
    });
    certificate.setSubject([{ name: 'commonName', value: HOST }]);
    certificate.setIssuer([{ name: 'commonName', value: ROOT_NAME }]);
    certificate.setExtensions([
      { name: 'basicConstraints', critical: true },
      { name: 'keyUsage', critical: true, digitalSignature: true, keyEncipherment: true },
      { name: 'extKeyUsage', serverAuth: true, clientAuth: true },
      { name: 'subjectAltName', altNames: [{ type: 2, value: HOST }] },
      { name: 'subjectKeyIdentifier' },
      { name: 'authorityKeyIdentifier', keyIdentifier: true },
    ]);
    certificate.sign(key, forge.md.sha256.create());
    return forge.pki.certificateToPem(certificate);
  };
}

export async function run(): Promise<void> {
  const ec = await timeInTurn(100, {
    ours: await ourIssuing('server'),
    theirs: await peculiarIssuing(),
  });
  report('issuing on P-256, rate against @peculiar/x509', medianRatio(ec.theirs, ec.ours), {
    min: 3,
  });
  const rsa = await timeInTurn(10, { ours: await ourIssuing('rsa'), theirs: forgeIssuing() });
  report('issuing on RSA-2048, rate against node-forge', medianRatio(rsa.theirs, rsa.ours), {
    min: 25,
  });

  const { key, cert } = identity('rsa');
  const password = 'secret';
  for (const legacy of [false, true]) {
    // As `openssl pkcs12 -export` writes it.
    const file = createPkcs12({
      privateKey: key,
      certificates: cert,
      password,
      legacy,
      iterations: 2048,
    });
    const { ours, theirs } = await timeInTurn(5, {
      ours: () => readKeyMaterial(file, { password }),
      theirs: () =>
        forge.pkcs12.pkcs12FromAsn1(forge.asn1.fromDer(file.toString('latin1')), password),
    });
    report(
      `reading ${legacy ? 'legacy' : 'modern'} PKCS#12, rate against node-forge`,
      medianRatio(theirs, ours),
      { min: 10 },
    );
  }

  const [cached, fresh] = await race(['cachedHost', 'freshHost']);
  report(
    'first handshake for a new host, server CPU against a cached one',
    1 / rate(fresh, cached, ['server']),
    { max: 2 },
  );
}
