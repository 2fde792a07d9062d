import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './fixtures';
import { start, untilListening } from './programs';
import { freePort, HOST } from './tls';

/** Starts nginx with one TLS server that has these directives, and returns its port. */
export async function startNginx(directives: string, port?: number) {
  port ??= await freePort();
  const folder = temporaryFolder();
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
    http { access_log off; ${paths.join(' ')} server { listen ${HOST}:${port} ssl; ${directives} } }`,
  );
  start('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  await untilListening(port);
  return port;
}
