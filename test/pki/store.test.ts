import assert from 'node:assert/strict';
import * as tls from 'node:tls';
import { createRevocationList, createTrustStore, readKeyMaterial, verifyChain } from 'tlscraft/pki';
import { fixturePath } from '../support/fixtures';
import { inChild } from '../support/programs';
import { authority, certOf, coded, leafOf, newKey } from './support';

const DAY = 86_400_000;

describe('createTrustStore', () => {
  it('gives the answers that the same options give without one', async () => {
    const subject = { commonName: 'root' };
    const [root, key] = [await authority({ subject }), newKey()];
    const middle = {
      issuer: await leafOf(root, { subject: { commonName: 'middle' }, ca: true, publicKey: key }),
      signingKey: key,
    };
    const leaves = await Promise.all(
      [1, 2, 3000].map((serialNumber) => leafOf(middle, { serialNumber })),
    );
    const many = Array.from({ length: 2000 }, (_, index) => ({ serialNumber: 2 + index }));
    const lists = {
      root: await createRevocationList(root),
      middle: await createRevocationList({ ...middle, revoked: many }),
      middleRevoked: await createRevocationList({
        ...root,
        revoked: [{ serialNumber: middle.issuer.serialNumber }],
      }),
      stale: await createRevocationList({
        ...middle,
        thisUpdate: new Date(Date.now() - 2 * DAY),
        nextUpdate: new Date(Date.now() - DAY),
      }),
    };
    // One entry is changed, and the signature is not.
    const forged = Buffer.from(lists.middle.raw);
    forged[forged.indexOf(Buffer.of(2, 1, 2, 0x17)) + 2] = 0;
    for (const [crls, expected] of [
      [undefined, [undefined, undefined, undefined]],
      [
        [lists.root, lists.middle],
        [undefined, 'CERT_REVOKED', undefined],
      ],
      [[lists.middleRevoked, lists.middle], Array(3).fill('CERT_REVOKED')],
      [[lists.middle], ['UNABLE_TO_GET_CRL', 'CERT_REVOKED', 'UNABLE_TO_GET_CRL']],
      [[], Array(3).fill('UNABLE_TO_GET_CRL')],
      [[lists.root, lists.stale], Array(3).fill('CRL_HAS_EXPIRED')],
      [[lists.root, forged], Array(3).fill('CRL_SIGNATURE_FAILURE')],
    ] as any) {
      const options = { roots: root.issuer, intermediates: middle.issuer, crls };
      const store = createTrustStore(options);
      // Twice, since a store remembers which signatures it has checked.
      for (const way of [options, { store }, { store }])
        assert.deepEqual(
          leaves.map((leaf) => verifyChain(leaf, way).error?.code),
          expected,
        );
    }
  });

  it("does not take a CRL that one CA signed for its namesake's", async () => {
    const options = {
      subject: { commonName: 'twin' },
      extensions: [{ oid: '2.5.29.14', value: Buffer.of(4, 1, 7) }],
    };
    const twins = [await authority(options), await authority(options)];
    const crl = await createRevocationList(twins[0]);
    for (const [index, twin] of twins.entries()) {
      const store = createTrustStore({ roots: twin.issuer, crls: crl });
      assert.equal(verifyChain(await leafOf(twin), { store }).valid, index === 0);
    }
  });

  it("adds one call's CRLs and intermediates for that call alone", async () => {
    const root = await authority();
    const [store, leaf] = [
      createTrustStore({ roots: [root.issuer, certOf('ca')] }),
      await leafOf(root),
    ];
    const crls = await createRevocationList({
      ...root,
      revoked: [{ serialNumber: leaf.serialNumber }],
    });
    assert.deepEqual(
      [
        verifyChain(leaf, { store, crls }),
        verifyChain(leaf, { store }),
        verifyChain(certOf('chained'), { store, intermediates: certOf('intermediate') }),
        verifyChain(certOf('chained'), { store }),
      ].map(({ valid }) => valid),
      [false, true, true, false],
    );
    assert.equal(readKeyMaterial(crls.raw).crls[0].revokedCount, 1);
    assert.throws(
      () => verifyChain(leaf, { store, roots: root.issuer }),
      coded('INVALID_ARG_VALUE'),
    );
    assert.throws(() => verifyChain(leaf, { store: { rootCount: 1 } }), coded('INVALID_ARG_TYPE'));
    assert.throws(
      () => createTrustStore({ root: leaf } as any),
      coded('INVALID_ARG_VALUE', /roots/),
    );
  });

  it("trusts Node's roots and the system's only when asked, or with no others", async () => {
    const [roots, bundled] = [certOf('ca'), tls.rootCertificates.length];
    assert.deepEqual(
      [{}, { roots }, { roots, nodeRoots: true }, { nodeRoots: false }].map(
        (options) => createTrustStore(options).rootCount,
      ),
      [bundled, 1, bundled + 1, 0],
    );
    if (!('getCACertificates' in tls))
      return assert.throws(() => createTrustStore({ systemRoots: true }), coded('UNSUPPORTED'));
    await inChild(
      `const { createTrustStore, verifyChain } = require('tlscraft/pki');
      assert.deepEqual([true, false].map((systemRoots) => verifyChain(identity().cert, { store: createTrustStore({ systemRoots }) }).valid), [true, false]);`,
      { env: { SSL_CERT_FILE: fixturePath('ca-cert.pem') } },
    );
  });
});
