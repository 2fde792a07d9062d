import { capabilities, loadEngine, loadPkcs11 } from 'tlscraft';
import { createToken, PIN, SOFTHSM_MODULE } from '../../examples/support/softhsm';
import { fixturePath } from './fixtures';
import { needs, skip } from './programs';

export { PIN, SOFTHSM_MODULE };

let created = false;

export function needsSoftHsm(test: Mocha.Context) {
  needs(test, 'softhsm2-util', 'pkcs11-tool', SOFTHSM_MODULE);
}

/** One token for the whole run, since SoftHSM reads its configuration once. */
export function needsToken(test: Mocha.Context) {
  needsSoftHsm(test);
  if (!created) createToken(fixturePath('.'), ['rsa', 'server', 'client']);
  created = true;
}

export function needsEngines(test: Mocha.Context) {
  if (!capabilities().engines) skip(test, 'this OpenSSL has no engines');
}

export const uriOf = (name: string) => `pkcs11:token=demo;object=${name}`;
export const openEngine = () => loadEngine('pkcs11', { commands: { MODULE_PATH: SOFTHSM_MODULE } });
export const tokenKey = (name: string) =>
  (capabilities().engines ? openEngine() : loadPkcs11(SOFTHSM_MODULE)).loadPrivateKey(uriOf(name), {
    pin: PIN,
  });
