import assert from 'node:assert/strict';
import * as tls from 'node:tls';
import { createRevocationList, trustCertificates, verifyChain } from 'tlscraft/pki';
import { ca, fixturePath, identity } from '../support/fixtures';
import { inChild } from '../support/programs';
import { attempt, clientContext, createServer, handshake, listen } from '../support/tls';
import { authority, coded, leafOf, newKey } from './support';

async function hierarchy(middleOptions = {}, leafOptions = {}) {
  const root = await authority();
  const signingKey = newKey();
  const middle = {
    ...(await authority({ ...root, publicKey: signingKey, ...middleOptions })),
    signingKey,
  };
  const leaf = await leafOf(middle, leafOptions);
  const errorOf = (options = {}) => {
    const { error } = verifyChain(leaf, {
      roots: [root.issuer],
      intermediates: String(middle.issuer),
      ...options,
    });
    return error && `${error.code} ${error.depth}`;
  };
  return { root, middle, leaf, errorOf };
}

describe('verifyChain', () => {
  it('returns the chain, from a bundle too', () => {
    const { valid, chain, error } = verifyChain(identity('chained').cert, { roots: ca });
    assert.deepEqual([valid, chain.length, error], [true, 3, undefined]);
  });

  it('checks roots, time, name and purpose', async () => {
    const { middle, errorOf } = await hierarchy(
      {},
      { altNames: ['*.bücher.test', '::1'], extendedKeyUsage: ['serverAuth'] },
    );
    assert.deepEqual(
      [
        {},
        { hostname: 'A.bücher.test' },
        { hostname: '[::1]' },
        { roots: middle.issuer, partialChain: true },
      ].map(errorOf),
      Array(4).fill(undefined),
    );
    for (const roots of [undefined, []])
      assert.equal(errorOf({ roots }), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY 1');
    assert.equal(errorOf({ time: new Date(Date.now() + 400 * 86_400_000) }), 'CERT_HAS_EXPIRED 0');
    assert.equal(errorOf({ hostname: 'a.b.bücher.test' }), 'HOSTNAME_MISMATCH 0');
    assert.equal(errorOf({ hostname: '::2' }), 'IP_ADDRESS_MISMATCH 0');
    assert.equal(errorOf({ purpose: 'client' }), 'INVALID_PURPOSE 0');
    for (const hostname of ['', '.test'])
      assert.throws(() => errorOf({ hostname }), coded('INVALID_ARG_VALUE'));
  });

  it('checks name constraints and policies', async () => {
    const constrained = {
      nameConstraints: { permitted: ['a.test', '10.0.0.0/8'] },
      policies: ['1.2.3'],
    };
    const { errorOf } = await hierarchy(constrained, {
      altNames: ['b.a.test', '10.9.9.9'],
      policies: ['1.2.3'],
    });
    assert.deepEqual(
      [errorOf({ policies: ['1.2.3'] }), errorOf({ policies: ['1.2.4'] })],
      [undefined, 'NO_EXPLICIT_POLICY 0'],
    );
    assert.equal(
      (await hierarchy(constrained, { altNames: ['11.0.0.1'] })).errorOf(),
      'PERMITTED_VIOLATION 0',
    );
  });

  it('checks the whole chain against every CRL of a bundle', async () => {
    const { root, middle, leaf, errorOf } = await hierarchy();
    const lists = async (...revoked: any[]) =>
      (
        await Promise.all([root, middle].map((each) => createRevocationList({ ...each, revoked })))
      ).join('');
    assert.equal(errorOf({ crls: await lists() }), undefined);
    assert.equal(errorOf({ crls: await lists(leaf) }), 'CERT_REVOKED 0');
    assert.equal(errorOf({ crls: await lists(middle.issuer) }), 'CERT_REVOKED 1');
    assert.equal(errorOf({ crls: [await createRevocationList(middle)] }), 'UNABLE_TO_GET_CRL 1');
    assert.equal(errorOf({ crls: [] }), 'UNABLE_TO_GET_CRL 0');
  });

  it('refuses SHA-1 unless the level is lowered', () => {
    const verify = (securityLevel?) =>
      verifyChain(identity('sha1').cert, { roots: ca, securityLevel }).error?.code;
    assert.deepEqual([verify(), verify(0)], ['CA_MD_TOO_WEAK', undefined]);
  });
});

describe('trustCertificates', () => {
  it('adds to the roots of one context, and of no other', async () => {
    const server = createServer(identity('stranger'));
    const [earlier, trusting, own] = [
      tls.createSecureContext(),
      tls.createSecureContext(),
      clientContext(),
    ];
    for (const secureContext of [trusting, own]) {
      trustCertificates(secureContext, identity('stranger').cert);
      await handshake(server, { secureContext });
    }
    await handshake(createServer(), { secureContext: own });
    for (const secureContext of [earlier, tls.createSecureContext()]) {
      assert.equal(
        (await attempt(server, { secureContext })).clientError.code,
        'DEPTH_ZERO_SELF_SIGNED_CERT',
      );
    }
  });

  it('keeps NODE_EXTRA_CA_CERTS', async () => {
    const script = `const secureContext = tls.createSecureContext();
      require('tlscraft/pki').trustCertificates(secureContext, identity('stranger').cert);
      const client = tls.connect({ port: ${await listen(createServer())}, host, secureContext });
      client.once('data', () => console.log(client.end().authorized));`;
    assert.equal(
      await inChild(script, { env: { NODE_EXTRA_CA_CERTS: fixturePath('ca-cert.pem') } }),
      'true\n',
    );
  });

  it('lets a server accept more clients, also after setSecureContext', async () => {
    const server = createServer({ requestCert: true });
    trustCertificates(server, identity('stranger').cert);
    server.setSecureContext({ ...identity(), ca });
    for (const name of ['stranger', 'client'])
      assert.equal((await handshake(server, identity(name))).peer.authorized, true);
  });
});
