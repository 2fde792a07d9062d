import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCertificate } from 'tlscraft/pki';
import { identity, temporaryFolder } from '../support/fixtures';
import { succeed } from '../support/programs';

export const keyOf = (name: string) => createPrivateKey(identity(name).key);
export const certOf = (name: string) => new X509Certificate(identity(name).cert);
export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
export const coded = (code: string, message = /./) => ({ code: `ERR_TLSCRAFT_${code}`, message });

/** A new CA, as the options that issue from it. */
export async function authority(options = {}, signingKey: any = newKey()) {
  const publicKey = signingKey.publicKey ?? signingKey;
  const issuer = await createCertificate({
    subject: { commonName: `CA ${Math.random()}` },
    ca: true,
    publicKey,
    signingKey,
    ...options,
  });
  return { issuer, signingKey };
}

export const leafOf = (issuing, options = {}) =>
  createCertificate({
    ...issuing,
    subject: { commonName: 'localhost' },
    publicKey: keyOf('server'),
    ...options,
  });

/** A folder with these files, and a way to run programs in it. */
export function workspace(files: Record<string, unknown> = {}) {
  const cwd = temporaryFolder();
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(cwd, name), Buffer.isBuffer(content) ? content : String(content));
  }
  const run = (line: string, ...more: string[]) => {
    const [program, ...args] = line.split(' ');
    return succeed(program, [...args, ...more], { cwd, env: { LC_ALL: 'C.UTF-8' } });
  };
  return { cwd, run, read: (name: string) => readFileSync(join(cwd, name)) };
}
