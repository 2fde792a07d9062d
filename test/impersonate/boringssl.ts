import { once } from 'node:events';
import * as tls from 'node:tls';
import { getHandshake } from 'tlscraft';
import { BORINGSSL_HEADERS, boringSslServer } from '../../scripts/support/boringssl';
import { fixturePath } from '../support/fixtures';
import { needs, start } from '../support/programs';
import { connect } from '../support/tls';

export async function startBoringSsl(
  test: Mocha.Context,
  options: string[],
  { groups = 'X25519', name = 'server' } = {},
) {
  needs(test, 'g++', `${BORINGSSL_HEADERS}/openssl/ssl.h`);
  const server = start(boringSslServer(), [
    fixturePath(`${name}-cert.pem`),
    fixturePath(`${name}-key.pem`),
    groups,
    ...options,
  ]);
  const port = Number((await server.printed(/port (\d+)\n/))[1]);
  const configList = Buffer.from(/config (\w+)/.exec(server.output.stdout)?.[1] ?? '', 'hex');
  return { ...server, port, configList };
}

/** What the server reports of one connection, and what the client does. */
export async function visit(port: number, options: tls.ConnectionOptions) {
  const client = connect(port, options);
  let session: Buffer | undefined;
  client.on('session', (each) => (session = each)).write('ping');
  const [line] = await once(client, 'data');
  const report = Object.fromEntries(
    String(line)
      .trim()
      .split(' ')
      .map((field) => field.split('=')),
  );
  return { report, session, client, summary: getHandshake(client) };
}
