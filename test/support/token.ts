import { loadEngine } from 'tlscraft';
import { createToken, PIN, SOFTHSM_MODULE } from '../../examples/support/softhsm';
import { fixturePath } from './fixtures';
import { needs } from './programs';

export { PIN, SOFTHSM_MODULE };

let created = false;

export function needsSoftHsm(test: Mocha.Context) {
  needs(test, 'softhsm2-util', 'pkcs11-tool', SOFTHSM_MODULE);
}

/** One token for the whole run, since SoftHSM reads its configuration once. */
export function needsToken(test: Mocha.Context) {
  needsSoftHsm(test);
  if (!created) createToken(fixturePath('.'), ['rsa', 'server']);
  created = true;
}

export const uriOf = (name: string) => `pkcs11:token=demo;object=${name}`;
export const openEngine = () => loadEngine('pkcs11', { commands: { MODULE_PATH: SOFTHSM_MODULE } });
export const tokenKey = (name: string) => openEngine().loadPrivateKey(uriOf(name), { pin: PIN });
