import assert from 'node:assert/strict';
import {
  constants,
  createPrivateKey,
  generateKeyPairSync,
  verify,
  X509Certificate,
} from 'node:crypto';
import { capabilities, createExternalKey, usePrivateKey } from 'tlscraft';
import { identity } from '../support/fixtures';
import { attempt, clientContext, createServer, handshake, VERSIONS } from '../support/tls';
import { contextWith, externalKey, serverWith, signerOf } from './support';

const NAMES = ['rsa', 'server', 'p384', 'ed25519'];

describe('external keys', () => {
  it('can wait for a signature on this Node', () => assert.ok(capabilities().asyncSigning));

  const sources = {
    signSync: (name) => [externalKey(name, 'signSync'), false],
    sign: (name) => [externalKey(name), false],
    KeyObject: (name) => [createPrivateKey(identity(name).key), false],
    'offloaded KeyObject': (name) => [createPrivateKey(identity(name).key), true],
  };
  for (const [source, make] of Object.entries(sources)) {
    for (const name of NAMES) {
      for (const maxVersion of VERSIONS) {
        it(`signs on both sides with ${source}, ${name}, ${maxVersion}`, async () => {
          const [key, offload] = make(name) as [any, boolean];
          const server = serverWith(key, name, { maxVersion, requestCert: true }, offload);
          const { client, peer } = await handshake(server, {
            secureContext: contextWith(key, name, offload),
          });
          const { raw } = new X509Certificate(identity(name).cert);
          for (const socket of [client, peer]) {
            assert.deepEqual(
              [socket.authorized, socket.getProtocol(), socket.getPeerCertificate().raw],
              [true, maxVersion, raw],
            );
          }
        });
      }
    }
  }

  it('describes the signature, and names the socket', async () => {
    let seen;
    const key = externalKey('rsa', 'sign', {
      sign: async (request) => signerOf('rsa')((seen = request)),
    });
    const { peer } = await handshake(serverWith(key, 'rsa', { sigalgs: 'rsa_pss_rsae_sha384' }));
    assert.deepEqual(
      [seen.hash, seen.padding, seen.saltLength, seen.socket === peer],
      ['sha384', 'pss', 48, true],
    );
    assert.ok(seen.data.includes('TLS 1.3, server CertificateVerify'));
  });

  it('sends intermediates, and replaces them on rotation', async () => {
    const server = serverWith(externalKey('chained'), 'chained');
    assert.equal(
      (await handshake(server)).client.getPeerCertificate(true).issuerCertificate.subject.CN,
      'tlscraft test intermediate',
    );
    usePrivateKey(server, externalKey('p384'), { cert: identity('p384').cert });
    assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'p384');
  });

  it('survives setSecureContext, unless that brings another identity', async () => {
    const server = serverWith(externalKey('rsa'), 'rsa');
    server.setSecureContext({ minVersion: 'TLSv1.3' });
    assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'rsa');
    server.setSecureContext(identity('rsa4096'));
    assert.equal((await handshake(server)).client.getPeerCertificate().subject.CN, 'rsa4096');
  });

  for (const mode of ['sign', 'signSync']) {
    const withoutPss = () => externalKey('rsa', mode, { schemes: ['rsa_pkcs1_sha384'] });

    it(`keeps to schemes on TLS 1.2 with ${mode}, also through SNI`, async () => {
      const context = contextWith(withoutPss(), 'rsa');
      const server = createServer({
        maxVersion: 'TLSv1.2',
        requestCert: true,
        SNICallback: (_name, done) => done(null, context),
      });
      const { client, peer } = await handshake(server, { secureContext: context });
      assert.deepEqual([client.getPeerCertificate().subject.CN, peer.authorized], ['rsa', true]);
    });

    it(`says why a key without PSS fails on TLS 1.3 with ${mode}`, async () => {
      const { serverError } = await attempt(serverWith(withoutPss(), 'rsa'));
      const { clientError } = await attempt(createServer({ requestCert: true }), {
        secureContext: contextWith(withoutPss(), 'rsa'),
      });
      for (const error of [serverError, clientError]) {
        assert.equal(error.code, 'ERR_TLSCRAFT_NO_SIGNATURE_SCHEME');
        assert.match(error.message, /TLS 1.3 needs RSA-PSS/);
      }
    });
  }

  it('signs data as crypto.sign would', async () => {
    const data = Buffer.from('document');
    const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 64 };
    const cases = [
      ['rsa', {}, 'sha256', {}],
      ['rsa', { hash: 'sha512', padding: 'pss' }, 'sha512', pss],
      ['p384', { hash: 'sha384' }, 'sha384', {}],
      ['server', { dsaEncoding: 'ieee-p1363' }, 'sha256', { dsaEncoding: 'ieee-p1363' }],
      ['ed25519', { hash: null }, null, {}],
    ] as const;
    for (const [name, options, hash, verifyOptions] of cases) {
      const key = externalKey(name);
      assert.ok(
        verify(hash, data, { key: key.publicKey, ...verifyOptions }, await key.sign(data, options)),
      );
    }
  });

  it('refuses bad arguments with the cause', async () => {
    const { cert, key: pem } = identity('rsa');
    const sign = async () => Buffer.alloc(0);
    const x25519 = generateKeyPairSync('x25519').publicKey;
    const cases: [() => unknown, string][] = [
      [() => createExternalKey({ publicKey: cert }), 'INVALID_ARG_VALUE'],
      [
        () => createExternalKey({ publicKey: cert, sign, signSync: sign as any }),
        'INVALID_ARG_VALUE',
      ],
      [() => createExternalKey({ publicKey: 'rubbish', sign }), 'INVALID_ARG_VALUE'],
      [() => createExternalKey({ publicKey: x25519, sign }), 'UNSUPPORTED'],
      [
        () => createExternalKey({ publicKey: cert, sign, schemes: ['ed25519'] }),
        'INVALID_ARG_VALUE',
      ],
      [() => usePrivateKey(clientContext(), externalKey('server'), { cert }), 'KEY_MISMATCH'],
      [() => usePrivateKey(clientContext(), externalKey('rsa4096'), { cert }), 'KEY_MISMATCH'],
      [
        () => usePrivateKey(clientContext(), externalKey('rsa'), { cert: 'rubbish' }),
        'INVALID_ARG_VALUE',
      ],
      [
        () =>
          usePrivateKey(clientContext(), externalKey('rsa', 'signSync'), { cert, offload: true }),
        'INVALID_ARG_VALUE',
      ],
      [() => usePrivateKey(clientContext(), pem as any, { cert }), 'INVALID_ARG_TYPE'],
      [() => externalKey('rsa').sign(Buffer.alloc(1), { hash: 'nope' }), 'INVALID_ARG_VALUE'],
      [() => externalKey('server').sign(Buffer.alloc(1), { padding: 'pss' }), 'INVALID_ARG_VALUE'],
      [
        () => externalKey('rsa', 'sign', { schemes: ['rsa_pkcs1_sha384'] }).sign(Buffer.alloc(1)),
        'NO_SIGNATURE_SCHEME',
      ],
    ];
    for (const [action, code] of cases) {
      await assert.rejects(async () => action(), { code: `ERR_TLSCRAFT_${code}` }, String(action));
    }
  });
});
