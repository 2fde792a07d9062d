// The HTTP half: short-lived clients, and a server that reads their fingerprints.
import assert from 'node:assert/strict';
import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { createClient, getHttpFingerprint, trackHttpFingerprints } from 'tlscraft/http';
import { fixture } from '../../examples/support/fixtures';
import { pick } from '../support/mutate';

const ca = fixture('ca-cert.pem');
const PSEUDO_HEADERS = {
  chrome: ':method,:authority,:scheme,:path',
  firefox: ':method,:path,:authority,:scheme',
};

export async function startHttpServer(): Promise<number> {
  const identity = { key: fixture('server-key.pem'), cert: fixture('server-cert.pem') };
  const server = createSecureServer({ ...identity, allowHTTP1: true }, (request, response) => {
    response.setHeader('x-seen', `${getHttpFingerprint(request)?.http2?.pseudoHeaderOrder}`);
    request.on('error', () => {}).pipe(response);
  });
  trackHttpFingerprints(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

export async function fetchFrom(port: number): Promise<string> {
  const [profile, isHttp1] = [pick(['chrome', 'firefox'] as const), randomInt(4) === 0];
  const { fetch, close } = createClient({
    profile,
    ca,
    ...(isHttp1 && { ALPNProtocols: ['http/1.1'] }),
  });
  const body = randomUUID().repeat(randomInt(1, 2000));
  const post = (signal?: AbortSignal): Promise<Response> =>
    fetch(`https://127.0.0.1:${port}/`, { method: 'POST', body, signal });
  const abandoned = post(AbortSignal.timeout(randomInt(50))).catch(() => {});
  const response = await post();
  assert.deepEqual(
    [await response.text(), response.headers.get('x-seen')],
    [body, isHttp1 ? 'undefined' : PSEUDO_HEADERS[profile]],
  );
  await abandoned;
  await close();
  return 'fetched';
}
