import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import * as https from 'node:https';
import { join } from 'node:path';
import * as tls from 'node:tls';
import {
  configureConnection,
  getHandshake,
  onClientHello,
  onVerifyCertificate,
  requestCertificate,
  TlsAlert,
  updateKeys,
} from 'tlscraft';
import { createPkcs12 } from 'tlscraft/pki';
import { browse } from '../support/browser';
import { ca, fixturePath, identity, temporaryFolder } from '../support/fixtures';
import { needs, start, succeed } from '../support/programs';
import { clientContext, connect, freePort, greeted, HOST, listen, VERSIONS } from '../support/tls';
import { later } from './support';

const [certFile, keyFile, caFile] = ['client-cert.pem', 'client-key.pem', 'ca-cert.pem'].map(
  fixturePath,
);
const deny = () => Promise.reject(new TlsAlert('access_denied'));

const CLIENTS = {
  openssl: (port, version) => [
    's_client',
    '-connect',
    `${HOST}:${port}`,
    '-cert',
    certFile,
    '-key',
    keyFile,
    '-enable_pha',
    '-ign_eof',
    version === 'TLSv1.2' ? '-tls1_2' : '-tls1_3',
  ],
  'gnutls-cli': (port, version) => [
    `--port=${port}`,
    `--x509cafile=${caFile}`,
    `--x509certfile=${certFile}`,
    `--x509keyfile=${keyFile}`,
    '--post-handshake-auth',
    `--priority=NORMAL:-VERS-ALL:+VERS-TLS${version.slice(4)}`,
    HOST,
  ],
};

function answer(socket: tls.TLSSocket) {
  if (socket.getProtocol() === 'TLSv1.3') updateKeys(socket, { requestPeer: true });
  socket
    .on('error', () => {})
    .resume()
    .end(`authorized: ${socket.authorized}`);
}

function gatedServer(verify = later(), options: tls.TlsOptions = {}) {
  const server = tls.createServer({ ...identity(), ...options }, answer);
  onClientHello(
    server,
    later((_hello, socket) => configureConnection(socket, { requestCert: true, ca })),
  );
  onVerifyCertificate(server, verify);
  return server;
}

describe('waiting and steering: other implementations', () => {
  for (const [program, argumentsFor] of Object.entries(CLIENTS)) {
    for (const version of VERSIONS) {
      it(`admits and refuses ${program} on ${version}`, async function () {
        needs(this, program);
        await start(program, argumentsFor(await listen(gatedServer()), version)).printed(
          /authorized: true/,
        );
        await start(program, argumentsFor(await listen(gatedServer(later(deny))), version)).printed(
          /access (was )?denied/i,
        );
      });
    }

    it(`gets a certificate from ${program} after the handshake`, async function () {
      needs(this, program);
      const server = tls.createServer(
        { ...identity(), ca },
        (socket) => void requestCertificate(socket.resume()).then(() => answer(socket)),
      );
      onVerifyCertificate(server, later());
      await start(program, argumentsFor(await listen(server), 'TLSv1.3')).printed(
        /authorized: true/,
      );
    });
  }

  it('seals a late alert with each suite', async function () {
    needs(this, 'openssl');
    for (const ciphers of [
      'TLS_AES_128_GCM_SHA256',
      'TLS_CHACHA20_POLY1305_SHA256',
      'TLS_AES_128_CCM_SHA256',
    ]) {
      const port = await listen(gatedServer(later(deny), { ciphers }));
      await start('openssl', [
        ...CLIENTS.openssl(port, 'TLSv1.3'),
        '-ciphersuites',
        ciphers,
      ]).printed(/access denied/);
    }
  });

  it('admits and refuses openssl s_server', async function () {
    needs(this, 'openssl');
    const port = await freePort();
    const server = start('openssl', [
      's_server',
      '-accept',
      `${HOST}:${port}`,
      '-rev',
      '-cert',
      fixturePath('server-cert.pem'),
      '-key',
      fixturePath('server-key.pem'),
    ]);
    await server.printed(/ACCEPT/);
    const answers = [() => true, deny];
    const secureContext = clientContext({ ca: identity('stranger').cert });
    onVerifyCertificate(
      secureContext,
      later(() => answers.shift()!()),
    );
    const client = connect(port, { secureContext });
    client.on(
      'secureConnect',
      () => (updateKeys(client, { requestPeer: true }), client.write('ping\n')),
    );
    assert.ifError(await greeted(client));
    client.end();
    await greeted(connect(port, { secureContext }));
    await server.printed(/access denied/);
  });

  it('admits Java', async function () {
    needs(this, 'java');
    const { key, cert } = identity('client');
    const store = join(temporaryFolder(), 'client.p12');
    writeFileSync(store, createPkcs12({ privateKey: key, certificates: cert, password: 'secret' }));
    const port = await listen(gatedServer());
    const output = await succeed('java', [
      join(__dirname, 'Client.java'),
      `${port}`,
      store,
      caFile,
      VERSIONS.join(),
    ]);
    assert.equal(output, 'authorized: true\n'.repeat(2));
  });

  it('serves Chromium', async function () {
    needs(this, 'chromium', 'certutil');
    const server = https.createServer(identity(), (request, response) => {
      updateKeys(request, { requestPeer: true });
      response.end(`group ${getHandshake(request).group}`);
    });
    onClientHello(
      server,
      later((_hello, socket) => configureConnection(socket, { groups: ['P-384'] })),
    );
    assert.match(await browse(`https://localhost:${await listen(server)}/`), /group 24/);
  });
});
