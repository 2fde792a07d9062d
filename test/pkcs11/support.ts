import assert from 'node:assert/strict';
import { verify } from 'node:crypto';
import { loadPkcs11 } from 'tlscraft';
import { buildFakeModule, FakeToken, P11_KIT_HEADERS } from '../../scripts/support/fake-token';
import { afterTest } from '../support/cleanup';
import { identity, temporaryFolder } from '../support/fixtures';
import { needs } from '../support/programs';

export const DATA = Buffer.from('message');
export const coded = (reason: string) => ({ code: `ERR_TLSCRAFT_${reason}` });
export const needsFake = (test: Mocha.Context) =>
  needs(test, 'cc', `${P11_KIT_HEADERS}/p11-kit/pkcs11.h`);
export const fakeToken = (state = {}, key = identity().key) =>
  new FakeToken(buildFakeModule(), temporaryFolder(), key, state);

export function fake(state = {}, pem?: string) {
  const token = fakeToken(state, pem);
  const module = loadPkcs11(token.path, token.options);
  afterTest(() => module.close());
  const load = (options: any = {}) =>
    module.loadPrivateKey('pkcs11:object=k', { pin: '1234', ...options });
  return { token, module, load, pins: () => token.calls(/^PIN/) };
}

export async function signs(key, hash: string | null = 'sha256') {
  assert.ok(verify(hash, DATA, key.publicKey, await key.sign(DATA, { hash })));
}

export const signMany = (key, count: number) =>
  Promise.all(Array.from({ length: count }, () => signs(key)));

/** Starts a script for `inChild` or a worker. */
export const SIGNS = `
  const signs = async (key, hash = 'sha256') => assert.ok(
    require('node:crypto').verify(hash, Buffer.of(1), key.publicKey, await key.sign(Buffer.of(1), { hash })));
  const coded = (reason) => ({ code: 'ERR_TLSCRAFT_' + reason });`;
