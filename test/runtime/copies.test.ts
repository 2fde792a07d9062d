import assert from 'node:assert/strict';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, temporaryFolder } from '../support/fixtures';
import { inChild } from '../support/programs';

/** A second install. With `link`, it shares the binary's file, as under pnpm or Jest. */
function secondCopy(link: boolean) {
  const folder = temporaryFolder();
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  const release = join(folder, 'prebuilds', `${process.platform}-${process.arch}`);
  mkdirSync(release, { recursive: true });
  (link ? symlinkSync : cpSync)(
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    require('node-gyp-build').path(ROOT),
    join(release, 'tlscraft.node'),
  );
  return folder;
}

describe('two copies of the package', () => {
  for (const link of [false, true]) {
    it(`work on the same contexts, with ${link ? 'one binary' : 'two binaries'}`, async () => {
      const output = await inChild(`
        tlscraft.capabilities();
        process.env.TLSCRAFT_PREBUILD = ${JSON.stringify(secondCopy(link))};
        delete require.cache[Object.keys(require.cache).find((path) => path.endsWith('.node'))];
        const copies = [tlscraft, require(process.env.TLSCRAFT_PREBUILD)];
        const server = tls.createServer({ ca, requestCert: true }, (socket) => socket.end('hello'));
        const { tlsOptions } = copies[1].impersonate('firefox', { ca, ...identity('client') });
        const key = require('node:crypto').createPrivateKey(identity().key);
        copies[0].usePrivateKey(server, key, { cert: identity().cert, offload: true });
        const counts = [[0, 0], [0, 0]];
        for (const [index, copy] of copies.entries()) {
          for (const target of [server, tlsOptions.secureContext]) {
            copy.addCustomExtension(target, { extensionType: 5000 + index, context: 0x480, add: () => Buffer.from('c' + index) });
          }
          copy.onHandshakeMessage(server, ({ alert }) => alert || counts[index][0]++);
          copy.onVerifyCertificate(server, () => void counts[index][1]++);
        }
        server.setSecureContext({ ca });
        await once(server.listen(0, host), 'listening');
        const client = tls.connect({ port: server.address().port, host, ...tlsOptions });
        await once(client.resume(), 'close');
        server.close();
        console.log(copies.map((copy) => copy.getPeerExtensions(client)[0].data).join(), counts.join(' '));`);
      assert.equal(output, 'c0,c1 12,1 12,1\n');
    });
  }
});
