import { X509Certificate } from 'node:crypto';
import { CertificateAuthority } from 'tlscraft/pki';
import { identity } from './fixtures';

/** A real answer for a fixture, since a server on OpenSSL 3.6 or later drops any other. */
export async function stapleFor(name = 'server', issuer = 'ca') {
  const { cert, key } = identity(issuer);
  const authority = await CertificateAuthority.create({ certificate: cert, signingKey: key });
  return authority.ocspResponse(new X509Certificate(identity(name).cert));
}
