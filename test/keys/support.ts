import { constants, createPrivateKey, sign } from 'node:crypto';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import { createExternalKey, usePrivateKey } from 'tlscraft';
import { ca, identity, temporaryFolder } from '../support/fixtures';
import { succeed } from '../support/programs';
import { clientContext, createServer } from '../support/tls';

export function signerOf(name: string) {
  const key = createPrivateKey(identity(name).key);
  return ({ data, hash, padding, saltLength }) => {
    const pss = padding === 'pss' ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
    return sign(hash, data, { key, ...pss });
  };
}

export function externalKey(name = 'server', mode = 'sign', options = {}) {
  const signer = signerOf(name);
  const later = (request) => sleep(2).then(() => signer(request));
  const publicKey = identity(name).cert;
  return createExternalKey({ publicKey, [mode]: mode === 'sign' ? later : signer, ...options });
}

export function serverWith(key, name = 'server', options: tls.TlsOptions = {}, offload = false) {
  const server = createServer({ key: undefined, cert: undefined, ...options });
  usePrivateKey(server, key, { cert: identity(name).cert, offload });
  return server;
}

export function contextWith(key, name = 'server', offload = false) {
  const context = clientContext({ ca });
  usePrivateKey(context, key, { cert: identity(name).cert, offload });
  return context;
}

/** Compiles test/keys/NAME.c into a module for this Node's OpenSSL. */
export async function compileModule(name: string, folder = temporaryFolder()) {
  const path = join(folder, `${name}.so`);
  const headers = join(dirname(dirname(process.execPath)), 'include', 'node');
  await succeed('cc', [
    '-shared',
    '-fPIC',
    `-I${headers}`,
    '-o',
    path,
    join(__dirname, `${name}.c`),
  ]);
  return path;
}
