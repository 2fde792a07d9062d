import assert from 'node:assert/strict';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tls from 'node:tls';
import * as tlscraft from 'tlscraft';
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

  const hosts = [
    ['without OpenSSL symbols', 'NULL', /does not export OpenSSL's symbols/],
    ['with another OpenSSL major', 'ninety_nine', /this runtime has OpenSSL 99/],
  ] as const;
  for (const [name, answer, message] of hosts) {
    it(`explains a runtime ${name}`, async function () {
      if (process.platform !== 'linux') return this.skip();
      needs(this, 'cc');
      const library = join(temporaryFolder(), 'host.so');
      // Stands in for such a host by answering the addon's first symbol look-up.
      const input = `#include <stddef.h>
        #include <string.h>
        unsigned ninety_nine(void) { return 99; }
        extern void *dlvsym(void *, const char *, const char *);
        void *dlsym(void *handle, const char *name) {
          if (!strcmp(name, "OPENSSL_version_major")) return ${answer};
          void *(*real)(void *, const char *) = dlvsym((void *)-1, "dlsym", "GLIBC_2.34");
          return real(handle, name);
        }`;
      await succeed('cc', ['-shared', '-fPIC', '-xc', '-o', library, '-'], { input });
      const output = await firstError(ROOT, PLAIN_SEARCH, {
        LD_PRELOAD: library,
      });
      assert.match(output, /^ERR_TLSCRAFT_UNSUPPORTED_RUNTIME /);
      assert.match(output, message);
    });
  }
});
