// Signs documents in several formats with a key that stays in a PKCS#11 token.
// Usage: npm run example -- sign-documents [OUTPUT_FOLDER]
import { createHash, X509Certificate } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import signpdf from '@signpdf/signpdf';
import { Signer } from '@signpdf/utils';
import {
  base64url,
  calculateJwkThumbprint,
  exportJWK,
  type JWK,
  type JWSHeaderParameters,
} from 'jose';
import { loadPkcs11, type PrivateKey } from 'tlscraft';
import { createSignedData } from 'tlscraft/pki';
import { SignedXml, type SignatureAlgorithm } from 'xml-crypto';
import { fixture, FIXTURES } from './support/fixtures';
import { pdfWithPlaceholder } from './support/pdf';
import { createToken, PIN, SOFTHSM_MODULE } from './support/softhsm';

const DOCUMENT = '<invoice Id="invoice"><total>42.00</total></invoice>';
const RSA_SHA256 = 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256';
const EXCLUSIVE_C14N = 'http://www.w3.org/2001/10/xml-exc-c14n#';

/** jose signs only with a key that it holds, so here it encodes, and the token signs. */
async function signJws(
  key: PrivateKey,
  header: JWSHeaderParameters,
  payload: string,
): Promise<string> {
  const signed = [JSON.stringify(header), payload].map(base64url.encode).join('.');
  const padding = header.alg === 'PS256' ? 'pss' : 'pkcs1';
  return `${signed}.${base64url.encode(await key.sign(Buffer.from(signed), { hash: 'sha256', padding }))}`;
}

/** Baseline B of ETSI TS 119 182-1: the signer's certificate, and the time that it claims. */
function jadesHeader(chain: X509Certificate[]): JWSHeaderParameters {
  return {
    alg: 'PS256',
    cty: 'xml',
    'x5t#S256': createHash('sha256')
      .update((chain[0] as X509Certificate).raw)
      .digest('base64url'),
    x5c: chain.map(({ raw }) => raw.toString('base64')),
    iat: Math.floor(Date.now() / 1000),
  };
}

async function webKeyOf({ publicKey }: PrivateKey): Promise<JWK> {
  const jwk = await exportJWK(publicKey);
  return { ...jwk, kid: await calculateJwkThumbprint(jwk) };
}

function signPdf(signingKey: PrivateKey, certificates: X509Certificate[]): Promise<Buffer> {
  class TokenSigner extends Signer {
    override sign = (content: Buffer): Promise<Buffer> =>
      createSignedData({ content, certificates, signingKey, detached: true, signingTime: null });
  }
  return signpdf.sign(pdfWithPlaceholder(), new TokenSigner());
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
  const chain = [certificate, new X509Certificate(fixture('ca-cert.pem'))];
  const jwk = await webKeyOf(key);
  const files = {
    'document.xml': DOCUMENT,
    'public.pem': key.publicKey.export({ format: 'pem', type: 'spki' }),
    'document.sig': await key.sign(Buffer.from(DOCUMENT), { hash: 'sha256' }),
    'document.jws': await signJws(key, jadesHeader(chain), DOCUMENT),
    'document.p7s': await createSignedData({
      content: DOCUMENT,
      certificates: chain,
      signingKey: key,
      detached: true,
    }),
    'signed.pdf': await signPdf(key, chain),
    // @oada/certs trusts a token whose key is in a trust list that it was told of.
    'oada.jwt': await signJws(
      key,
      { alg: 'RS256', typ: 'JWT', kid: jwk.kid, jwk },
      JSON.stringify({ total: 42 }),
    ),
    'oada-trust-list.json': JSON.stringify({ version: '2', jkus: [], jwks: { keys: [jwk] } }),
    'signed.xml': await signXml(key, certificate),
  };
  mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  console.log(`Wrote ${Object.keys(files).join(', ')} in ${folder}. There, try:`);
  console.log('openssl dgst -sha256 -verify public.pem -signature document.sig document.xml');
}

void main(process.argv[2]);
