// Signs a document three ways with a key that stays in a PKCS#11 token.
// Usage: npm run example -- sign-documents [OUTPUT_FOLDER]
import { X509Certificate } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadPkcs11, type PrivateKey } from 'tlscraft';
import { SignedXml, type SignatureAlgorithm } from 'xml-crypto';
import { fixture, FIXTURES } from './support/fixtures';
import { createToken, PIN, SOFTHSM_MODULE } from './support/softhsm';

const DOCUMENT = '<invoice Id="invoice"><total>42.00</total></invoice>';
const RSA_SHA256 = 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256';
const EXCLUSIVE_C14N = 'http://www.w3.org/2001/10/xml-exc-c14n#';

async function signJws(key: PrivateKey, chain: X509Certificate[]): Promise<string> {
  const header = { alg: 'PS256', x5c: chain.map(({ raw }) => raw.toString('base64')) };
  const signed = [JSON.stringify(header), DOCUMENT]
    .map((part) => Buffer.from(part).toString('base64url'))
    .join('.');
  const signature = await key.sign(Buffer.from(signed), { hash: 'sha256', padding: 'pss' });
  return `${signed}.${signature.toString('base64url')}`;
}

async function signXml(key: PrivateKey, certificate: X509Certificate): Promise<string> {
  class TokenSignature implements SignatureAlgorithm {
    getAlgorithmName = (): string => RSA_SHA256;
    getSignatureAsync = async (signedInfo: unknown): Promise<string> =>
      (await key.sign(Buffer.from(signedInfo as string))).toString('base64');
    getSignature = (): never => {
      throw new Error('This algorithm only signs, asynchronously');
    };
    verifySignature = this.getSignature;
  }
  // xml-crypto insists on a privateKey, and only passes it to the class above.
  const xml = new SignedXml({
    privateKey: 'in the token',
    publicCert: String(certificate),
    signatureAlgorithm: RSA_SHA256,
    canonicalizationAlgorithm: EXCLUSIVE_C14N,
  });
  xml.SignatureAlgorithms[RSA_SHA256] = TokenSignature;
  xml.addReference({
    xpath: '/invoice',
    digestAlgorithm: 'http://www.w3.org/2001/04/xmlenc#sha256',
    transforms: ['http://www.w3.org/2000/09/xmldsig#enveloped-signature', EXCLUSIVE_C14N],
  });
  await xml.computeSignatureAsync(DOCUMENT);
  return xml.getSignedXml();
}

async function main(folder = join('.cache', 'signed')): Promise<void> {
  createToken(FIXTURES, ['rsa']);
  const pkcs11 = loadPkcs11(SOFTHSM_MODULE);
  const key = pkcs11.loadPrivateKey('pkcs11:object=rsa', { pin: PIN });
  const certificate = pkcs11.loadCertificate('pkcs11:object=rsa');
  const files = {
    'document.xml': DOCUMENT,
    'public.pem': key.publicKey.export({ format: 'pem', type: 'spki' }),
    'document.sig': await key.sign(Buffer.from(DOCUMENT), { hash: 'sha256' }),
    'document.jws': await signJws(key, [certificate, new X509Certificate(fixture('ca-cert.pem'))]),
    'signed.xml': await signXml(key, certificate),
  };
  mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  console.log(`Wrote ${Object.keys(files).join(', ')} in ${folder}. There, try:`);
  console.log('openssl dgst -sha256 -verify public.pem -signature document.sig document.xml');
}

void main(process.argv[2]);
