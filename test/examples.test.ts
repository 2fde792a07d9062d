import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { join } from 'node:path';
import { validate as oada } from '@oada/certs';
import { DOMParser } from '@xmldom/xmldom';
import { compactVerify, decodeProtectedHeader } from 'jose';
import { getClientHello, trackClientHellos } from 'tlscraft';
import { getHttpFingerprint, trackHttpFingerprints } from 'tlscraft/http';
import { verifyChain } from 'tlscraft/pki';
import { SignedXml } from 'xml-crypto';
import { browse, browseTrusting } from './support/browser';
import { ca, fixturePath, identity, temporaryFolder } from './support/fixtures';
import { exampleArguments, needs, run, start, succeed } from './support/programs';
import { HOST, listen } from './support/tls';
import { needsSoftHsm } from './support/token';

async function curlExample(name: string) {
  const example = start(process.execPath, exampleArguments(name));
  const [url] = await example.printed(/https:\S+\/(?=\s)/);
  const page = await succeed('curl', [
    '-sS',
    '--noproxy',
    '*',
    '--cacert',
    fixturePath('ca-cert.pem'),
    url,
  ]);
  example.child.kill();
  assert.equal((await example.ended).status, 0, example.output.stderr);
  return { page, pid: example.child.pid };
}

describe('examples', () => {
  it('demo', async () => {
    const output = await succeed(process.execPath, exampleArguments('demo'));
    assert.match(output, /server {2}read.*"ping".*\n.*client {2}read.*"pong"/s);
  });

  it('hsm-server', async function () {
    needsSoftHsm(this);
    needs(this, 'curl');
    assert.equal((await curlExample('hsm-server')).page, 'Signed inside SoftHSM\n');
  });

  it('keyless-server', async function () {
    needs(this, 'curl');
    const { page, pid } = await curlExample('keyless-server');
    assert.notEqual(Number(/^Signed by process (\d+)/.exec(page)![1]), pid);
  });

  const stories = {
    'mutual-tls': [
      'valid: hello CN=alice',
      'valid, resumed: hello CN=alice',
      'revoked: refused (certificate revoked)',
      'revoked, resumed: refused',
    ],
    'fingerprint-gate': [
      'node: refused (access denied)',
      'firefox: refused (access denied)',
      'chrome: welcome',
    ],
    'negotiate-feature': [
      'offered gzip,br, agreed on br',
      'offered lz4, agreed on nothing: 1000 bytes for 1000',
      'offered nothing, agreed on nothing',
    ],
  };
  for (const [name, expected] of Object.entries(stories)) {
    it(name, async () => {
      const lines = (await succeed(process.execPath, exampleArguments(name))).trim().split('\n');
      assert.deepEqual(
        lines.map((line, index) => line.slice(0, expected[index]?.length)),
        expected,
      );
    });
  }

  it('sign-documents', async function () {
    needsSoftHsm(this);
    needs(this, 'openssl', 'pdfsig', 'certutil');
    const cwd = temporaryFolder();
    await succeed(process.execPath, [...exampleArguments('sign-documents'), cwd]);
    const tool = (line: string) => succeed(line.split(' ')[0], line.split(' ').slice(1), { cwd });
    const root = fixturePath('ca-cert.pem');
    await tool(
      `openssl cms -verify -binary -inform DER -in document.p7s -content document.xml -CAfile ${root} -purpose any`,
    );
    await tool('certutil -N -d sql:. --empty-password');
    await tool(`certutil -A -d sql:. -n root -t C,C,C -i ${root}`);
    assert.match(
      await tool('pdfsig -nssdir sql:. -no-ocsp signed.pdf'),
      /Total document signed.*Signature is Valid/s,
    );
    const read = (name) => readFileSync(join(cwd, name), 'utf8');
    await succeed(
      'openssl',
      'dgst -sha256 -verify public.pem -signature document.sig document.xml'.split(' '),
      { cwd },
    );

    const chain = decodeProtectedHeader(read('document.jws')).x5c!.map(
      (each) => new X509Certificate(Buffer.from(each, 'base64')),
    );
    assert.equal(verifyChain(chain, { roots: ca }).valid, true);
    assert.equal(
      Buffer.from(
        (await compactVerify(read('document.jws'), chain[0].publicKey)).payload,
      ).toString(),
      read('document.xml'),
    );

    const header = decodeProtectedHeader(read('document.jws'));
    assert.equal(
      Buffer.from(header['x5t#S256'] as string, 'base64url').toString('hex'),
      chain[0].fingerprint256.replaceAll(':', '').toLowerCase(),
    );
    assert.ok(Number.isInteger(header.iat));

    const lists = http.createServer((req, res) =>
      res
        .setHeader('content-type', 'application/json')
        .end(req.url === '/ours' ? read('oada-trust-list.json') : '[]'),
    );
    const url = `http://${HOST}:${await listen(lists)}`;
    for (const list of ['ours', 'other']) {
      const { valid, trusted, payload } = await oada.validate(read('oada.jwt'), {
        disableDefaultTrustedListURI: true,
        additionalTrustedListURIs: [`${url}/${list}`],
        timeout: 30_000,
      });
      assert.deepEqual([valid, trusted, payload], [true, list === 'ours', { total: 42 }]);
    }

    const checks = (text) => {
      const xml = new SignedXml({ publicCert: identity('rsa').cert });
      xml.loadSignature(
        xml.findSignatures(new DOMParser().parseFromString(text, 'text/xml') as any)[0],
      );
      return xml.checkSignature(text);
    };
    assert.deepEqual(
      [checks(read('signed.xml')), checks(read('signed.xml').replace('42.00', '43.00'))],
      [true, false],
    );
  });
});

describe('examples: proxy', () => {
  async function origin(name: string, keys = identity()) {
    const server = http2.createSecureServer({ ...keys, allowHTTP1: true }, (req, res) => {
      const { headerOrder, http2: http2Half } = getHttpFingerprint(req)!;
      res.setHeader('content-type', 'text/plain');
      res.end(
        `${name} saw ${getClientHello(req.socket)!.ja4} on HTTP/${req.httpVersion} with ${http2Half?.akamai} ${headerOrder.slice(0, 3)}.`,
      );
    });
    trackClientHellos(server);
    trackHttpFingerprints(server);
    return `localhost:${await listen(server)}`;
  }

  async function startProxy(...rules: string[]) {
    const dir = join(temporaryFolder(), 'ca');
    const proxy = start(process.execPath, [
      ...exampleArguments('proxy'),
      '--dir',
      dir,
      '--upstream-ca',
      fixturePath('ca-cert.pem'),
      ...rules,
    ]);
    const [address] = await proxy.printed(/http:\S+(?=\s)/);
    const curl = (target, ...flags) =>
      run('curl', [
        '-sS',
        '--noproxy',
        '',
        '--proxy',
        address,
        '--cacert',
        join(dir, 'ca.pem'),
        ...flags,
        `https://${target}/`,
      ]);
    return { ...proxy, address, curl, root: readFileSync(join(dir, 'ca.pem'), 'utf8') };
  }

  it("passes, redirects and rewrites for curl, with curl's own JA4 and HTTP, and verifies upstream", async function () {
    needs(this, 'curl');
    const [plain, edited, forged] = [
      await origin('plain'),
      await origin('edited'),
      await origin('forged', identity('stranger')),
    ];
    const { curl, printed } = await startProxy(
      '--redirect',
      `old.test:443=${plain}`,
      '--rewrite',
      `${edited}=edited=rewritten`,
    );
    for (const flag of ['--http2', '--http1.1']) {
      const direct = await succeed('curl', [
        '-sS',
        '--noproxy',
        '*',
        '--cacert',
        fixturePath('ca-cert.pem'),
        flag,
        `https://${plain}/`,
      ]);
      const pages = [
        await curl(plain, flag),
        await curl('old.test', flag),
        await curl(edited, flag),
      ].map(({ stdout, stderr }) => stdout + stderr);
      assert.deepEqual(pages, [direct, direct, direct.replace('plain', 'rewritten')]);
    }
    assert.notEqual((await curl(forged)).status, 0);
    await printed(/DEPTH_ZERO_SELF_SIGNED_CERT/);
  });

  it("shows an origin Chromium's own JA4", async function () {
    needs(this, 'chromium', 'certutil');
    const target = await origin('origin');
    const { address, root } = await startProxy(
      '--only',
      'app.example.test:443',
      '--redirect',
      `app.example.test:443=${target}`,
    );
    const seen = (page) => /origin saw \S+ on HTTP\/2/.exec(page)![0];
    // Without --only, the proxy would dial out for Chromium's own services.
    const flags = [`--proxy-server=${address}`];
    const proxied = await browseTrusting(root, 'https://app.example.test/', flags);
    assert.equal(seen(proxied), seen(await browse(`https://${target}/`)));
  });
});
