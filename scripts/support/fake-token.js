// Drives test/pkcs11/fake-module.c. Plain JavaScript, since the smoke test uses it on each platform.
const { execFileSync } = require('node:child_process');
const { createPrivateKey, createPublicKey, randomInt } = require('node:crypto');
const fs = require('node:fs');
const { join } = require('node:path');
const { isStale, ROOT } = require('./build');

const P11_KIT_HEADERS = '/usr/include/p11-kit-1';
const SOURCE = join('test', 'pkcs11', 'fake-module.c');

/**
 * @param {string} [name] The library's file in .cache/.
 * @param {string[]} [compiler]
 */
function buildFakeModule(name = 'fake-module.so', [command = 'cc', ...flags] = []) {
  const path = join('.cache', name);
  if (isStale(path, [SOURCE])) {
    fs.mkdirSync(join(ROOT, '.cache'), { recursive: true });
    const partial = join('.cache', `${process.pid}-${name}`);
    const env = { ...process.env, LD_PRELOAD: '' };
    execFileSync(
      command,
      [...flags, '-w', '-shared', '-fPIC', `-I${P11_KIT_HEADERS}`, '-o', partial, SOURCE],
      { cwd: ROOT, env },
    );
    fs.renameSync(join(ROOT, partial), join(ROOT, path));
  }
  return join(ROOT, path);
}

/**
 * The state is a set of numbers:
 * - pin, serial, flags, limit, hidesLimit: the token's. mechanism, family, always: the key's.
 * - delay: of a signature, in milliseconds. cantLock: it is not thread-safe.
 * - restarts: a change drops all sessions. away, noSlots: the token, or even its slot, is gone.
 * - a function's name, such as Sign: its status for the next `times` calls of this `round`.
 * - "hang" and a function's name: it waits until that is taken back.
 */
class FakeToken {
  /**
   * @param {string} library It is copied, so that each token is a module of its own.
   * @param {string} folder
   * @param {string} key
   * @param {Record<string, number>} [state]
   */
  constructor(library, folder, key, state = {}) {
    this.folder = folder;
    this.path = join(folder, 'module.dll');
    this.options = { initArgs: folder };
    /** @type {Record<string, number>} */
    this.state = {
      pin: 1234,
      serial: randomInt(2 ** 31),
      mechanism: 0x1044,
      family: 3,
      round: 0,
      restarts: 0,
    };
    fs.copyFileSync(library, this.path);
    fs.writeFileSync(join(folder, 'calls'), '');
    this.setKey(key);
    this.set(state);
  }

  /** @param {string} pem */
  setKey(pem) {
    fs.writeFileSync(
      join(this.folder, 'key'),
      createPrivateKey(pem).export({ format: 'der', type: 'pkcs8' }),
    );
    fs.writeFileSync(
      join(this.folder, 'spki'),
      createPublicKey(pem).export({ format: 'der', type: 'spki' }),
    );
  }

  /** @param {Record<string, number>} changes */
  set(changes) {
    const text = Object.entries(Object.assign(this.state, changes)).map(
      ([name, value]) => ` ${name}=${value}`,
    );
    fs.writeFileSync(join(this.folder, 'next'), text.join(''));
    fs.renameSync(join(this.folder, 'next'), join(this.folder, 'state'));
  }

  /** @param {Record<string, number>} [changes] */
  restart(changes) {
    this.set({ ...changes, restarts: (this.state.restarts ?? 0) + 1 });
  }

  /** @param {RegExp} pattern */
  calls(pattern) {
    return fs
      .readFileSync(join(this.folder, 'calls'), 'latin1')
      .split('\n')
      .filter((line) => pattern.test(line));
  }
}

module.exports = { buildFakeModule, FakeToken, P11_KIT_HEADERS };
