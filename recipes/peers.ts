// The servers that the recipes talk to. Each gives its port.
import { chmodSync, chownSync, readdirSync, writeFileSync } from 'node:fs';
import * as https from 'node:https';
import { join } from 'node:path';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { SMTPServer } from 'smtp-server';
import { WebSocketServer } from 'ws';
import { afterTest } from '../test/support/cleanup';
import { identity, temporaryFolder } from '../test/support/fixtures';
import { needs, start, succeed, untilListening } from '../test/support/programs';
import { freePort, HOST, listen } from '../test/support/tls';

/** PostgreSQL refuses to run as root. */
const USER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

function folderWith(files: Record<string, string>) {
  const cwd = temporaryFolder();
  for (const [name, content] of Object.entries({ ...identity(), ...files }))
    writeFileSync(join(cwd, name), content, { mode: 0o600 });
  if (USER)
    for (const name of ['.', ...readdirSync(cwd)]) chownSync(join(cwd, name), USER.uid, USER.gid);
  chmodSync(cwd, 0o700);
  return cwd;
}

async function daemon(test: Mocha.Context, line: string, configuration: (port: number) => string) {
  const [[program, ...args], port] = [line.split(' '), await freePort()];
  needs(test, program);
  start(program, args, { cwd: folderWith({ conf: `${configuration(port)}\n` }), ...USER });
  await untilListening(port);
  return port;
}

export const tinyproxy = (test: Mocha.Context) =>
  daemon(test, 'tinyproxy -d -c conf', (port) => `Listen ${HOST}\nPort ${port}`);

export const redis = (test: Mocha.Context) =>
  daemon(
    test,
    'redis-server conf',
    (port) =>
      `bind ${HOST}\nport 0\ntls-port ${port}\ntls-cert-file cert\ntls-key-file key\ntls-auth-clients no`,
  );

export const mosquitto = (test: Mocha.Context) =>
  daemon(
    test,
    '/usr/sbin/mosquitto -c conf',
    (port) => `listener ${port} ${HOST}\ncertfile cert\nkeyfile key\nallow_anonymous true`,
  );

export const haproxy = (test: Mocha.Context, backend: number) =>
  daemon(
    test,
    '/usr/sbin/haproxy -db -f conf',
    (port) =>
      `listen front\nmode tcp\nbind ${HOST}:${port}\nserver back ${HOST}:${backend} send-proxy`,
  );

export async function postgres(test: Mocha.Context) {
  needs(test, '/usr/lib/postgresql');
  const programs = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql')[0], 'bin');
  const [cwd, port] = [folderWith({}), await freePort()];
  await succeed(join(programs, 'initdb'), '-D data -U app -A trust --no-sync'.split(' '), {
    cwd,
    ...USER,
  });
  const settings = `-D data -h ${HOST} -p ${port} -k ${cwd} -l -c ssl_cert_file=../cert -c ssl_key_file=../key`;
  await start(join(programs, 'postgres'), settings.split(' '), { cwd, ...USER }).printed(
    /ready to accept/,
  );
  return port;
}

export function webSockets() {
  const server = https.createServer(identity());
  new WebSocketServer({ server });
  return listen(server);
}

export function smtp() {
  const mail = new SMTPServer({ ...identity(), authOptional: true, disableReverseLookup: true });
  return listen(mail.on('error', () => {}).server);
}

export function grpc() {
  const [server, { key, cert }] = [new Server(), identity()];
  afterTest(() => server.forceShutdown());
  const credentials = ServerCredentials.createSsl(null, [
    { private_key: Buffer.from(key), cert_chain: Buffer.from(cert) },
  ]);
  return new Promise<number>((resolve, reject) =>
    server.bindAsync(`${HOST}:0`, credentials, (error, port) =>
      error ? reject(error) : resolve(port),
    ),
  );
}
