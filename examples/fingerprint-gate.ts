// A server that lets clients in by JA4. As the last client shows, a fingerprint can be copied: it
// filters noise, and does not authenticate.
import * as tls from 'node:tls';
import { impersonate, onClientHello, TlsAlert } from 'tlscraft';
import { fixture } from './support/fixtures';
import { request } from './support/request';
import { serve } from './support/serve';

/** The middle of a JA4 is the hash of the cipher suites. It stays the same when a client resumes. */
const ALLOWED = new Map([['8daaf6152771', 'Chrome']]);

async function main(): Promise<void> {
  const server = tls.createServer({
    key: fixture('server-key.pem'),
    cert: fixture('server-cert.pem'),
  });
  onClientHello(server, ({ ja4 }) => {
    if (!ALLOWED.has(ja4.split('_')[1] ?? '')) throw new TlsAlert('access_denied');
  });
  server.on('secureConnection', (socket) => socket.on('error', () => {}).end('welcome'));
  const port = await serve(server);

  const ca = fixture('ca-cert.pem');
  console.log(`node: ${(await request(port, { ca })).text}`);
  for (const profile of ['firefox', 'chrome']) {
    console.log(
      `${profile}: ${(await request(port, impersonate(profile, { ca }).tlsOptions)).text}`,
    );
  }
  server.close();
}

void main();
