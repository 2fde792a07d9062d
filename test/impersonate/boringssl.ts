import { once } from 'node:events';
import { existsSync, mkdirSync, renameSync, statSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { getHandshake, toHelloSpec } from 'tlscraft';
import { fixturePath, ROOT } from '../support/fixtures';
import { needs, start, succeed } from '../support/programs';
import { connect } from '../support/tls';

const HEADERS = '/usr/include/android';
const LIBRARIES = `/usr/lib/${machine()}-linux-gnu/android`;

async function compile() {
  const source = join(__dirname, 'boringssl-server.cc');
  const program = join(ROOT, '.cache', 'boringssl-server');
  if (existsSync(program) && statSync(program).mtimeMs > statSync(source).mtimeMs) return program;
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const draft = `${program}.${process.pid}`;
  await succeed('g++', [
    source,
    '-o',
    draft,
    `-I${HEADERS}`,
    `-L${LIBRARIES}`,
    `-Wl,-rpath,${LIBRARIES}`,
    '-lssl',
    '-lcrypto',
  ]);
  renameSync(draft, program);
  return program;
}

export async function startBoringSsl(
  test: Mocha.Context,
  options: string[],
  { groups = 'X25519', name = 'server' } = {},
) {
  needs(test, 'g++', `${HEADERS}/openssl/ssl.h`);
  const server = start(await compile(), [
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

/** Debian's BoringSSL knows only the older code point of ALPS. */
export function chromeWithOldAlps() {
  const spec = toHelloSpec('chrome');
  return {
    ...spec,
    extensions: spec.extensions.map((each) =>
      each.type === 17613 ? { ...each, type: 17513 } : each,
    ),
  };
}
