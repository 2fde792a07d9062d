import assert from 'node:assert/strict';
import * as http from 'node:http';
import * as https from 'node:https';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import { getHandshake, impersonate } from 'tlscraft';
import { createClient } from 'tlscraft/http';
import {
  CertificateAuthority,
  createOcspRequest,
  verifyOcspResponse,
  verifyOcspStaples,
} from 'tlscraft/pki';
import { afterTest } from '../support/cleanup';
import { identity } from '../support/fixtures';
import { startNginx } from '../support/nginx';
import { needs, run } from '../support/programs';
import {
  attempt,
  captureWarnings,
  clientContext,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  HOST,
  httpsGet,
  listen,
  VERSIONS,
} from '../support/tls';
import { authority, coded, leafOf, workspace } from './support';

const DAY = 86_400_000;

async function setUp(options = {}) {
  const ours = await CertificateAuthority.create();
  const { cert, key, certificate } = await ours.issue({ altNames: ['localhost'], ...options });
  const ca = String(ours.certificate);
  function checking(settings = {}, secureContext = clientContext({ ca })) {
    verifyOcspStaples(secureContext, settings);
    return { secureContext };
  }
  return { ours, ca, keys: { cert, key }, certificate, issuer: ours.certificate, checking };
}

describe('OCSP', () => {
  it("verifies openssl's answers, from the issuer and from those it has certified alone", async function () {
    needs(this, 'openssl');
    const [root, other] = [await authority(), await authority()];
    const [good, revoked, unknown] = await Promise.all(
      [1, 2, 3].map((serialNumber) => leafOf(root, { serialNumber })),
    );
    const responder = (issuing, options = {}) =>
      leafOf(issuing, {
        subject: { commonName: 'responder' },
        extendedKeyUsage: ['ocspSigning'],
        ...options,
      });
    const files = {
      index:
        'V\t400101000000Z\t\t01\tunknown\t/CN=a\nR\t400101000000Z\t250102030405Z,keyCompromise\t02\tunknown\t/CN=b\n',
      ca: root.issuer,
      caKey: root.signingKey.export({ format: 'pem', type: 'pkcs8' }),
      key: identity().key,
      good,
      delegate: await responder(root),
      foreign: await responder(other),
      expired: await responder(root, { notAfter: new Date(Date.now() - 1000) }),
    };
    async function ask(certificate, flags = '-rsigner ca -rkey caKey', options = {}) {
      const pair = { certificate, issuer: root.issuer };
      const request = createOcspRequest({ ...pair, nonce: true });
      const { run: openssl, read } = workspace({ ...files, request });
      await openssl(
        `openssl ocsp -index index -CA ca -reqin request -respout out -ndays 3 ${flags}`,
      );
      const { status, error, revocation } = verifyOcspResponse(read('out'), {
        ...pair,
        request,
        ...options,
      });
      return revocation ?? (error ? `${status} ${error.code}` : status);
    }
    assert.deepEqual(await ask(revoked), {
      date: new Date('2025-01-02T03:04:05Z'),
      reason: 'keyCompromise',
    });
    assert.equal(await ask(unknown), 'unknown');
    for (const [flags, options, expected] of [
      [undefined, {}, 'good'],
      ['-rsigner delegate -rkey key', {}, 'good'],
      ['-rsigner delegate -rkey key -resp_key_id', {}, 'good'],
      ['-rsigner delegate -rkey key -resp_no_certs', {}, 'unknown SIGNER_NOT_FOUND'],
      ['-rsigner good -rkey key', {}, 'unknown UNAUTHORIZED_RESPONDER'],
      ['-rsigner foreign -rkey key', {}, 'unknown UNAUTHORIZED_RESPONDER'],
      ['-rsigner expired -rkey key', {}, 'unknown CERT_HAS_EXPIRED'],
      ['-rsigner ca -rkey caKey -badsig', {}, 'unknown BAD_SIGNATURE'],
      ['-rsigner ca -rkey caKey -rmd sha1', {}, 'unknown WEAK_ALGORITHM'],
      [undefined, { time: new Date(Date.now() + 4 * DAY) }, 'unknown EXPIRED'],
      [undefined, { time: new Date(Date.now() - DAY) }, 'unknown NOT_YET_VALID'],
      [undefined, { certificate: revoked }, 'unknown OTHER_CERTIFICATE'],
      [
        undefined,
        { request: createOcspRequest({ certificate: good, issuer: root.issuer, nonce: true }) },
        'unknown NONCE_MISMATCH',
      ],
    ] as const)
      assert.equal(await ask(good, flags, options), expected, flags);
    assert.throws(
      () => createOcspRequest({ certificate: good, issuer: other.issuer }),
      coded('INVALID_ARG_VALUE'),
    );
  });

  it('answers openssl and nginx, whose staple a client then checks', async function () {
    needs(this, 'openssl', 'nginx');
    const { ours, ca, keys, certificate, checking } = await setUp();
    const gone = await ours.issue({ altNames: ['localhost'] });
    await ours.revoke(gone.certificate, { reason: 'superseded' });
    const responder = http.createServer(async (req, res) => {
      const request =
        req.method === 'GET'
          ? Buffer.from(decodeURIComponent(req.url!.slice(1)), 'base64')
          : await buffer(req);
      res
        .setHeader('content-type', 'application/ocsp-response')
        .end(await ours.ocspResponse(request));
    });
    const url = `http://${HOST}:${await listen(responder)}/`;
    const { cwd } = workspace({ ca, ...keys, gone: gone.cert });
    const { stdout, stderr } = await run(
      'openssl',
      `ocsp -url ${url} -no_proxy ${HOST} -CAfile ca -issuer ca -cert cert -sha256 -cert gone -serial 5`.split(
        ' ',
      ),
      { cwd },
    );
    assert.equal(stderr, 'Response verify OK\n');
    assert.match(stdout, /^cert: good.*^gone: revoked.*Reason: superseded.*^5: unknown/ms);

    const port =
      await startNginx(`ssl_certificate ${join(cwd, 'cert')}; ssl_certificate_key ${join(cwd, 'key')}; ssl_stapling on;
      ssl_stapling_verify on; ssl_trusted_certificate ${join(cwd, 'ca')}; ssl_stapling_responder ${url};`);
    // nginx asks only once a client has.
    for (let tries = 0, options = checking({ required: true }); ; tries++) {
      const error = await greeted(connect(port, options).end('GET /\r\n'));
      if (!error) break;
      assert.ok(error.code === 'ERR_TLSCRAFT_STAPLE_REJECTED' && tries < 100, error);
      await sleep(20);
    }
    assert.equal(
      verifyOcspResponse(await ours.ocspResponse(certificate.serialNumber), {
        certificate,
        issuer: ca,
      }).status,
      'good',
    );
  });

  it("refuses a stranger's request in OCSP's own words", async () => {
    const [{ ours, certificate, issuer }, other] = [await setUp(), await setUp()];
    for (const [request, message] of [
      [Buffer.from('junk'), /malformedRequest/],
      [Buffer.alloc(0), /malformedRequest/],
      [createOcspRequest({ certificate: other.certificate, issuer: other.issuer }), /unauthorized/],
    ] as const)
      assert.match(
        verifyOcspResponse(await ours.ocspResponse(request), { certificate, issuer }).error!
          .message,
        message,
      );
    await assert.rejects(ours.ocspResponse(other.certificate), coded('NOT_ISSUED'));
  });
});

describe('OCSP staples', () => {
  for (const maxVersion of VERSIONS) {
    it(`pass, resume, and fail once the certificate is revoked, on ${maxVersion}`, async () => {
      const { ours, ca, keys, certificate, checking } = await setUp({ mustStaple: true });
      const server = createServer({ ...keys, maxVersion });
      ours.staple(server);
      const clients = [
        checking({ resume: true }),
        checking({ resume: true }, impersonate('chrome', { ca }).tlsOptions.secureContext),
      ];
      for (const options of clients) {
        const { session } = await handshake(server, options);
        assert.ok((await handshake(server, { ...options, session })).client.isSessionReused());
      }
      await ours.revoke(certificate);
      for (const options of clients) {
        const { clientError, serverError } = await attempt(server, options);
        assert.ok(serverError && clientError.code === 'ERR_TLSCRAFT_REVOKED', clientError);
      }
      await handshake(server, { ca });
    });

    it(`must be there when the certificate or the client says so, and be right, on ${maxVersion}`, async () => {
      const { ours, keys, certificate, checking } = await setUp();
      const strict = await ours.issue({ altNames: ['localhost'], mustStaple: true });
      const outcome = async (serving, staple?, settings?) => {
        const server = createServer({ ...serving, maxVersion });
        if (staple) server.on('OCSPRequest', (_certificate, _issuer, done) => done(null, staple));
        return (await attempt(server, checking(settings))).clientError?.message;
      };
      assert.equal(await outcome(keys), undefined);
      assert.match(await outcome(keys, undefined, { required: true }), /is missing$/);
      assert.match(await outcome({ cert: strict.cert, key: strict.key }), /must-staple/);
      const forged = await ours.ocspResponse(certificate);
      forged[forged.indexOf(ours.certificate.raw) - 12] ^= 1;
      assert.match(await outcome(keys, forged), /signature is wrong/);
      // A server on OpenSSL 3.6 or later drops these two.
      if (!/^3\.[0-5]\./.test(process.versions.openssl)) return;
      assert.match(
        await outcome(keys, await ours.ocspResponse(strict.certificate)),
        /another certificate/,
      );
      assert.match(await outcome(keys, Buffer.of(0x30, 3, 0x0a, 1, 3)), /tryLater/);
    });
  }

  it('are not passed by when an agent resumes', async () => {
    for (const maxVersion of VERSIONS) {
      const { ours, keys, certificate, checking } = await setUp();
      const server = https.createServer({ ...keys, maxVersion }, (_request, response) =>
        response.end(),
      );
      ours.staple(server);
      const [port, agent] = [await listen(server), new https.Agent(checking())];
      await httpsGet(port, { agent });
      await ours.revoke(certificate);
      await assert.rejects(httpsGet(port, { agent }), coded('REVOKED'));
    }
  });

  it('come after a HelloRetryRequest too', async () => {
    const { ours, keys, checking } = await setUp({ mustStaple: true });
    const server = createServer({ ...keys, ...FORCE_RETRY });
    ours.staple(server);
    assert.ok(getHandshake((await handshake(server, checking())).client).helloRetry);
  });

  it("are for the socket's own certificate, among several and across a rotation", async () => {
    const { ours, ca, keys, checking } = await setUp();
    const rsa = await ours.issue({ altNames: ['localhost'], publicKey: identity('rsa').key });
    const both = { key: [keys.key!, identity('rsa').key], cert: [keys.cert, rsa.cert] };
    for (const maxVersion of VERSIONS) {
      const server = createServer({ ...both, maxVersion });
      ours.staple(server);
      for (const sigalgs of ['ECDSA+SHA256', 'RSA-PSS+SHA256'])
        await handshake(server, checking({ required: true }, clientContext({ ca, sigalgs })));
    }
    const [server, { cert, key }] = [
      createServer(keys),
      await ours.issue({ altNames: ['localhost'] }),
    ];
    ours.staple(server);
    server.once('connection', () => server.setSecureContext({ cert, key }));
    await handshake(server, checking({ required: true }));
  });

  it('come with minted certificates, and satisfy openssl and the HTTP client', async function () {
    needs(this, 'openssl');
    const { ours, ca, keys, certificate, checking } = await setUp();
    const minting = createServer({ SNICallback: ours.sniCallback });
    ours.staple(minting);
    await handshake(minting, { ...checking({ required: true }), servername: 'any.test' });
    const { stdout } = await run('openssl', [
      's_client',
      '-status',
      '-connect',
      `${HOST}:${await listen(minting)}`,
      '-servername',
      'b.test',
    ]);
    assert.match(stdout, /Cert Status: good/);

    const server = createServer(keys);
    ours.staple(server);
    await ours.revoke(certificate);
    const client = createClient({ profile: 'chrome', ca });
    verifyOcspStaples(client.secureContext);
    afterTest(() => client.close());
    await assert.rejects(
      client.fetch(`https://localhost:${await listen(server)}/`),
      (error: any) => (error.cause ?? error).code === 'ERR_TLSCRAFT_REVOKED',
    );
  });

  it('say so when they cannot work', async () => {
    const [{ ours }, warnings] = [await setUp(), captureWarnings()];
    const server = createServer();
    ours.staple(server);
    await handshake(server, { requestOCSP: true } as tls.ConnectionOptions);
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['TLSCRAFT_NO_STAPLE'],
    );
    assert.throws(() => ours.staple(server), coded('INVALID_STATE'));
    assert.throws(() => verifyOcspStaples(server), coded('INVALID_TARGET'));
    assert.throws(
      () => verifyOcspStaples(clientContext(), { require: true } as any),
      coded('INVALID_ARG_VALUE'),
    );
  });
});
