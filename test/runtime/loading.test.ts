import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tls from 'node:tls';
import * as tlscraft from 'tlscraft';
import { toVerificationResult } from '../../lib/runtime/verification';
import { ROOT, temporaryFolder } from '../support/fixtures';
import { inChild, needs, succeed } from '../support/programs';

const PLAIN_SEARCH = 'delete process.env.TLSCRAFT_PREBUILD; delete process.env.PREBUILDS_ONLY';

/** The package without its binary. */
function bareCopy() {
  const folder = temporaryFolder();
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

async function firstError(folder: string, setUp = '', env = {}) {
  const script = `${setUp};
    try { require(${JSON.stringify(folder)}).capabilities(); }
    catch ({ code, message }) { console.log(code, message); }`;
  return inChild(script, { env });
}

describe('loading', () => {
  it('has the same names under import and require', async () => {
    const script = `console.log(JSON.stringify(Object.keys(await import('tlscraft'))))`;
    const imported = JSON.parse(
      await succeed(process.execPath, ['--input-type=module', '-e', script]),
    );
    assert.ok(imported.includes('addCustomExtension'));
    assert.deepEqual(
      Object.keys(tlscraft).filter((name) => !imported.includes(name)),
      [],
    );
  });

  it('patches nothing until a target is handed over', async () => {
    const output = await inChild(`
      const before = tls.TLSSocket.prototype._init;
      tlscraft.capabilities();
      console.log(String(before).includes('onhandshakestart'), before === tls.TLSSocket.prototype._init);`);
    assert.equal(output, 'true true\n');
  });

  it('reports capabilities that agree with Node', () => {
    const { node, openssl, postQuantum } = tlscraft.capabilities();
    assert.deepEqual([node, openssl], [process.versions.node, process.versions.openssl]);
    const useHybrid = () => tls.createSecureContext({ ecdhCurve: 'X25519MLKEM768' });
    if (postQuantum) useHybrid();
    else assert.throws(useHybrid);
  });

  it('names the platform and the remedy when there is no binary', async () => {
    const output = await firstError(bareCopy(), PLAIN_SEARCH);
    assert.match(output, /^ERR_TLSCRAFT_NO_BINARY .*npm rebuild tlscraft/);
    assert.ok(
      output.includes(`${process.platform}-${process.arch}`) && output.includes(process.version),
    );
  });

  it('explains a damaged binary', async () => {
    const folder = bareCopy();
    mkdirSync(join(folder, 'build', 'Release'), { recursive: true });
    writeFileSync(join(folder, 'build', 'Release', 'tlscraft.node'), 'not a library');
    assert.match(
      await firstError(folder, PLAIN_SEARCH),
      /^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME .*does not load/,
    );
  });

  it('explains a runtime on another TLS library', async () => {
    const setUp = `Object.defineProperty(process.versions, 'electron', { value: '1' })`;
    assert.match(await firstError(ROOT, setUp), /^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME .*BoringSSL/);
  });

  /** Stands in for another host, by answering the addon's look-ups. It has no engines. */
  async function hostWith(test: Mocha.Context, major: number | undefined) {
    if (process.platform !== 'linux') test.skip();
    needs(test, 'cc');
    const library = join(temporaryFolder(), 'host.so');
    const input = `#include <stddef.h>
      #include <string.h>
      unsigned major(void) { return ${major ?? 0}; }
      extern void *dlvsym(void *, const char *, const char *);
      void *dlsym(void *handle, const char *name) {
        if (!strcmp(name, "OPENSSL_version_major")) return ${major ? 'major' : 'NULL'};
        if (!strncmp(name, "ENGINE_", 7)) return NULL;
        void *(*real)(void *, const char *) = dlvsym((void *)-1, "dlsym", "GLIBC_2.34");
        return real(handle, name);
      }`;
    await succeed('cc', ['-shared', '-fPIC', '-xc', '-o', library, '-'], { input });
    const setUp = `${PLAIN_SEARCH}; Object.defineProperty(process.versions, 'openssl', { value: '${major ?? 3}.0.0' })`;
    return { setUp, env: { LD_PRELOAD: library } };
  }

  for (const [name, major, message] of [
    ['without OpenSSL symbols', undefined, /does not export OpenSSL's symbols/],
    ['with an unknown OpenSSL major', 99, /this runtime has OpenSSL 99/],
  ] as const) {
    it(`explains a runtime ${name}`, async function () {
      const { setUp, env } = await hostWith(this, major);
      const output = await firstError(ROOT, setUp, env);
      assert.match(output, /^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME /);
      assert.match(output, message);
    });
  }

  it('takes OpenSSL 4 only with every symbol, and points from engines to loadPkcs11', async function () {
    const { setUp, env } = await hostWith(this, 4);
    await inChild(
      `${setUp}; assert.equal(tlscraft.capabilities().engines, false);
      assert.throws(() => tlscraft.loadEngine('pkcs11'), { code: 'ERR_TLSCRAFT_UNSUPPORTED', message: /loadPkcs11/ });`,
      { env },
    );
    const [folder, path] = [bareCopy(), join('build', 'Release', 'tlscraft.node')];
    mkdirSync(join(folder, 'build', 'Release'), { recursive: true });
    writeFileSync(
      join(folder, path),
      readFileSync(join(ROOT, path), 'latin1').replaceAll('SSL_key_update', 'SSL_key_gone__'),
      'latin1',
    );
    assert.match(
      await firstError(folder, setUp, env),
      /^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME .*SSL_key_gone__/,
    );
  });

  it("names a newer OpenSSL's verify error after its message", () => {
    const errors = [{ number: 99, message: 'OCSP response has expired', depth: 0 }];
    assert.equal(
      toVerificationResult({ chain: [], errors }).error!.code,
      'OCSP_RESPONSE_HAS_EXPIRED',
    );
  });
});
