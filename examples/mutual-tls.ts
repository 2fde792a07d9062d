// A mutual-TLS service that refuses a revoked client at once, without a restart.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { onVerifyCertificate, TlsAlert } from 'tlscraft';
import { CertificateAuthority } from 'tlscraft/pki';
import { request } from './support/request';
import { serve } from './support/serve';

async function createService(directory: string): Promise<tls.Server> {
  const authority = await CertificateAuthority.open(directory);
  const { cert, key } = await authority.issue({ subject: { commonName: 'localhost' } });
  const server = tls.createServer({
    cert,
    key,
    ca: String(authority.certificate),
    requestCert: true,
  });

  // A resumed session has no certificate message, so the listener has to be asked for there too.
  onVerifyCertificate(
    server,
    ({ valid, chain: [leaf] }) => {
      if (valid && leaf && authority.isRevoked(leaf)) throw new TlsAlert('certificate_revoked');
    },
    { resumed: true },
  );
  return server.on('secureConnection', (socket) => {
    const peer = socket.on('error', () => {}).getPeerCertificate();
    setImmediate(() => socket.end(`hello CN=${peer.subject.CN}`));
  });
}

async function main(directory: string): Promise<void> {
  // This stands in for `tlscraft ca`, run by an administrator in another process.
  const administrator = await CertificateAuthority.create({ directory });
  const { cert, key, serialNumber } = await administrator.issue({
    usage: 'client',
    subject: { commonName: 'alice' },
  });
  const server = await createService(directory);
  const port = await serve(server);

  const visit = async (label: string, session?: Buffer): Promise<Buffer | undefined> => {
    const outcome = await request(port, {
      cert,
      key,
      ca: String(administrator.certificate),
      session,
    });
    console.log(`${label}${outcome.resumed ? ', resumed' : ''}: ${outcome.text}`);
    return outcome.session;
  };
  const session = await visit('valid');
  await visit('valid', session);
  await administrator.revoke(serialNumber, { reason: 'keyCompromise' });
  await visit('revoked');
  await visit('revoked', session);
  server.close();
}

const directory = mkdtempSync(join(tmpdir(), 'tlscraft-ca-'));
void main(directory).finally(() => rmSync(directory, { recursive: true }));
