import assert from 'node:assert/strict';
import { generateKeyPairSync, sign } from 'node:crypto';
import { createExternalKey } from 'tlscraft';
import { createPkcs7, createSignedData, verifySignedData } from 'tlscraft/pki';
import * as der from '../../lib/base/der';
import { Element } from '../../lib/base/der-reader';
import { ca, fixturePath, identity } from '../support/fixtures';
import { inChild, needs } from '../support/programs';
import { authority, certOf, coded, keyOf, leafOf, workspace } from './support';

const content = Buffer.from('two\r\nlines\n\0\xff', 'latin1');
const signedBy = (name: string, options = {}) =>
  createSignedData({
    content,
    certificates: identity(name).cert,
    signingKey: keyOf(name),
    ...options,
  });
const codeOf = (signed, options = {}) =>
  verifySignedData(signed, { roots: ca, ...options }).error?.code;
const signer = (name: string) =>
  `-signer ${fixturePath(`${name}-cert.pem`)} -inkey ${fixturePath(`${name}-key.pem`)}`;

describe('CMS SignedData', () => {
  it('signs what openssl verifies', async function () {
    needs(this, 'openssl');
    const remote = createExternalKey({
      publicKey: identity().cert,
      sign: async ({ data, hash }) => sign(hash, data, keyOf('server')),
    });
    for (const [name, options] of [
      ['rsa', {}],
      ['rsa', { padding: 'pss', hash: 'sha384', detached: true }],
      ['p384', { signerIdentifier: 'subjectKeyIdentifier' }],
      ['server', { signingKey: remote, signingTime: null, contentType: '1.2.3.4' }],
      ['chained', { detached: true }],
    ] as any) {
      const signed = await signedBy(name, options);
      const { run, read } = workspace({ signed, content, ca });
      await run(
        `openssl cms -verify -cades -binary -inform DER -in signed -CAfile ca -purpose any -out out${options.detached ? ' -content content' : ''}`,
      );
      assert.deepEqual(read('out'), content);
      assert.equal(codeOf(signed, { content }), undefined);
    }
  });

  it('signs with Ed25519 as GnuTLS does, and with Ed448', async function () {
    needs(this, 'certtool');
    const { run, read } = workspace({
      signed: await signedBy('ed25519'),
      content,
      ...identity('ed25519'),
    });
    await run('certtool --p7-verify --inder --infile signed --load-certificate cert');
    await run(
      'certtool --p7-sign --p7-time --p7-include-cert --load-certificate cert --load-privkey key --infile content --outfile theirs',
    );
    assert.equal(codeOf(read('theirs')), undefined);
    const root = await authority({}, generateKeyPairSync('ed448').privateKey);
    const signed = await createSignedData({
      content,
      certificates: await leafOf(root, { publicKey: root.signingKey }),
      signingKey: root.signingKey,
    });
    assert.equal(codeOf(signed, { roots: root.issuer }), undefined);
  });

  it('verifies what openssl signs', async function () {
    needs(this, 'openssl');
    const { run, read } = workspace({ content });
    const made = (flags: string) =>
      run(`openssl cms -sign -binary -in content -out signed -outform DER ${flags}`).then(() =>
        read('signed'),
      );
    for (const flags of [
      '-nodetach',
      '-nodetach -stream',
      '-keyid',
      '-noattr',
      '-noattr -nodetach -md sha512',
      '-keyopt rsa_padding_mode:pss',
      '-cades',
      '-outform PEM',
      signer('p384'),
    ]) {
      const signed = await made(`${signer('rsa')} ${flags}`);
      const result = verifySignedData(signed, {
        roots: ca,
        ...(!flags.includes('nodetach') && { content }),
      });
      assert.deepEqual(
        [result.error, result.content, result.signers.length],
        [undefined, content, flags.includes('signer') ? 2 : 1],
        flags,
      );
      assert.match(codeOf(signed, { content: 'other' })!, /CONTENT_MISMATCH|BAD_SIGNATURE/, flags);
    }
    const [bare, weak] = [
      await made(`${signer('rsa')} -nocerts -nodetach`),
      await made(`${signer('rsa')} -md sha1 -nodetach`),
    ];
    assert.deepEqual(
      [
        codeOf(bare),
        codeOf(bare, { intermediates: certOf('rsa') }),
        codeOf(weak),
        codeOf(weak, { securityLevel: 0 }),
      ],
      ['SIGNER_NOT_FOUND', undefined, 'WEAK_ALGORITHM', undefined],
    );
    const mixed = verifySignedData(await made(`${signer('rsa')} ${signer('stranger')} -nodetach`), {
      roots: ca,
    });
    assert.deepEqual([mixed.valid, mixed.signers.filter(({ valid }) => valid).length], [false, 1]);
  });

  it('is valid only with a signer, a trusted chain and a key that may sign', async () => {
    const signed = await signedBy('server');
    assert.equal(verifySignedData(signed).valid, false);
    assert.equal(codeOf(signed, { time: new Date('2300-01-01') }), 'CERT_HAS_EXPIRED');
    await inChild(`
      // Node's list cannot be replaced, so the package gets a module with another.
      const Module = require('node:module'), load = Module.prototype.require;
      Module.prototype.require = function (name) { return name === 'node:tls' ? { ...tls, rootCertificates: [ca] } : load.call(this, name); };
      const pki = require('tlscraft/pki'), issuing = { issuer: ca, signingKey: identity('ca').key, altNames: ['a.test'], publicKey: identity().key };
      for (const [usage, code] of [['serverAuth', 'INVALID_PURPOSE'], ['emailProtection']]) {
        const certificates = await pki.createCertificate({ ...issuing, extendedKeyUsage: [usage] });
        assert.equal(pki.verifySignedData(await pki.createSignedData({ content: '', certificates, signingKey: identity().key })).error?.code, code);
      }`);
    assert.equal(codeOf(signed, { crls: [] }), 'UNABLE_TO_GET_CRL');
    assert.equal(codeOf(createPkcs7({ certificates: ca })), 'NO_SIGNER');
    const root = await authority();
    const certificates = await leafOf(root, { keyUsage: ['keyAgreement'] });
    assert.equal(
      codeOf(await signedBy('server', { certificates }), { roots: root.issuer }),
      'KEYUSAGE_NO_DIGITAL_SIGNATURE',
    );
  });

  it('never accepts other content, attributes or signer after one bit has changed', async () => {
    const signingTime = new Date('2025-01-02T03:04:05Z');
    const signed = await signedBy('server', {
      signingTime,
      signedAttributes: [{ oid: '1.2.3', values: [Buffer.of(5, 0)] }],
    });
    const facts = ({ content: bytes, contentType, signers: [first] }) => [
      bytes,
      contentType,
      first.certificate.raw,
      first.signedAttributes,
      first.signingTime,
    ];
    const original = facts(verifySignedData(signed, { roots: ca }));
    assert.deepEqual(
      [original[4], original[3].find(({ oid }) => oid === '1.2.3').values],
      [signingTime, [Buffer.of(5, 0)]],
    );
    for (let at = 0; at < signed.length; at++) {
      let result;
      try {
        result = verifySignedData(
          signed.map((byte, index) => (index === at ? byte ^ 1 : byte)),
          { roots: ca },
        );
      } catch (error: any) {
        assert.match(error.code, /^ERR_TLSCRAFT_(?!OPENSSL)/);
      }
      if (result?.valid) assert.deepEqual(facts(result), original);
    }
  });

  it('does not take the signed attributes for a content of their own', async () => {
    const [type, wrapped] = Element.read(await signedBy('rsa', { detached: true })).list();
    const parts = wrapped.inner().list();
    const fields = parts.pop().inner().list();
    const [attributes] = fields.splice(3, 1);
    const signerInfos = der.set(der.sequenceOf(fields.map(({ raw }) => raw)));
    const stripped = der.sequence(
      type.raw,
      der.tagged(0, der.sequence(...parts.map(({ raw }) => raw), signerInfos)),
    );
    assert.equal(codeOf(stripped, { content: der.set(attributes.content) }), 'CONTENT_MISMATCH');
  });

  it('refuses what cannot be right', async () => {
    await assert.rejects(signedBy('rsa', { certificates: ca }), coded('KEY_MISMATCH'));
    await assert.rejects(
      signedBy('rsa', { detatched: true }),
      coded('INVALID_ARG_VALUE', /detached/),
    );
    await assert.rejects(
      signedBy('rsa', { signedAttributes: [{ oid: '1.2.3', values: [content] }] }),
      coded('INVALID_ARG_VALUE'),
    );
    const detached = await signedBy('rsa', { detached: true });
    assert.throws(() => codeOf(detached), coded('INVALID_ARG_VALUE', /detached/));
    assert.throws(() => codeOf(detached.subarray(0, -1)), coded('DAMAGED_FILE'));
    assert.throws(
      () => codeOf(Buffer.from('3080'.repeat(100_000), 'hex')),
      coded('DAMAGED_FILE', /32 levels/),
    );
  });
});
