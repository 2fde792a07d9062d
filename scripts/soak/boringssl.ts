// Clients with ALPS and, where this Node can, ECH. A wrong answer throws, which ends the run.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { capabilities, impersonate, useEch, type EchRejectedError } from 'tlscraft';
import { fixture, FIXTURES } from '../../examples/support/fixtures';
import { boringSslServer, chromeWithOldAlps, UNSANITIZED } from '../support/boringssl';

export interface BoringSsl {
  visit(): Promise<string>;
  stop(): void;
}

export async function startBoringSsl(): Promise<BoringSsl> {
  const identity = ['server-cert.pem', 'server-key.pem'].map((name) => join(FIXTURES, name));
  const server = spawn(boringSslServer(), [...identity, 'X25519', 'alps', 'ech'], {
    env: UNSANITIZED,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  process.on('exit', () => server.kill());
  let printed = '';
  const collect = (text: Buffer): unknown => (printed += text);
  for (server.stdout.on('data', collect); !/port \d+\n/.test(printed);)
    await once(server.stdout, 'data');
  server.stdout.off('data', collect).resume();
  const [, config = '', port] = /config (\w+)\nport (\d+)/.exec(printed) ?? [];
  const current = Buffer.from(config, 'hex');
  // With another key.
  const stale = Buffer.from(current).fill(9, 11, 20);

  const { tlsOptions } = impersonate(chromeWithOldAlps(), { ca: fixture('ca-cert.pem') });
  const hasEch = capabilities().ech;
  if (hasEch)
    useEch(tlsOptions.secureContext, (name) => (name.startsWith('stale') ? stale : current));
  let session: Buffer | undefined;

  async function visit(): Promise<string> {
    const isStale = hasEch && randomInt(4) === 0;
    const servername = `${isStale ? 'stale' : 'hidden'}.example.test`;
    const socket = tls.connect({
      port: Number(port),
      host: '127.0.0.1',
      servername,
      ...tlsOptions,
      session: randomInt(2) ? session : undefined,
    });
    socket
      .setNoDelay()
      .on('session', (next) => (session = next))
      .write('ping');
    const outcome: unknown = await once(socket, 'data').catch(
      (error: EchRejectedError) => error.retryConfigList ?? error,
    );
    if (isStale) assert.deepEqual(outcome, current);
    else assert.match(String(outcome), new RegExp(`ech=${Number(hasEch)} alps=1 .*data=ping`));
    socket.destroy();
    return 'visited BoringSSL';
  }
  return { visit, stop: () => void server.kill() };
}
