// Makes a SoftHSM token in a folder of its own, for the examples and the tests.
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

export const SOFTHSM_MODULE = process.env.SOFTHSM_MODULE ?? '/usr/lib/softhsm/libsofthsm2.so';
export const PIN = 'pin-864213';

/**
 * Imports `folder`/NAME-key.pem and NAME-cert.pem for each name, under that label. Sets
 * SOFTHSM2_CONF, which SoftHSM reads once, at the first load of a key. The token goes at exit.
 */
export function createToken(folder: string, names: string[]): void {
  if (!existsSync(SOFTHSM_MODULE)) {
    throw new Error('Install softhsm2 and opensc, or set SOFTHSM_MODULE');
  }
  const cwd = mkdtempSync(join(tmpdir(), 'tlscraft-token-'));
  process.once('exit', () => rmSync(cwd, { recursive: true, force: true }));
  mkdirSync(join(cwd, 'tokens'));
  process.env.SOFTHSM2_CONF = join(cwd, 'softhsm2.conf');
  writeFileSync(process.env.SOFTHSM2_CONF, `directories.tokendir = ${cwd}/tokens\n`);

  const env = { ...process.env, LD_PRELOAD: '' };
  const run = (command: string, ...args: string[]): unknown =>
    execFileSync(command, [...args, '--pin', PIN], { cwd, env, stdio: 'pipe' });
  run('softhsm2-util', '--init-token', '--free', '--label', 'demo', '--so-pin', PIN);
  for (const [index, name] of names.entries()) {
    const labels = ['--label', name, '--id', `0${index + 1}`];
    run(
      'softhsm2-util',
      '--import',
      resolve(folder, `${name}-key.pem`),
      '--token',
      'demo',
      ...labels,
    );
    const certificate = new X509Certificate(readFileSync(join(folder, `${name}-cert.pem`)));
    writeFileSync(join(cwd, 'cert.der'), certificate.raw);
    run(
      'pkcs11-tool',
      '--module',
      SOFTHSM_MODULE,
      '--write-object',
      'cert.der',
      '--type',
      'cert',
      ...labels,
    );
  }
}
