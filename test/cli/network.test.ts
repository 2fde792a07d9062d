import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import * as https from 'node:https';
import * as net from 'node:net';
import { impersonate, toHelloSpec } from 'tlscraft';
import { createClient } from 'tlscraft/http';
import { withBrowser } from '../../scripts/support/browsers';
import { CH, EE, register, texts } from '../extensions/support';
import { JA4 } from '../impersonate/support';
import { browse } from '../support/browser';
import { ca, identity } from '../support/fixtures';
import { needs } from '../support/programs';
import {
  createServer,
  FORCE_RETRY,
  freePort,
  HOST,
  httpsGet,
  listen,
  nextOutcome,
} from '../support/tls';
import { needsEngines, needsToken, PIN, SOFTHSM_MODULE, uriOf } from '../support/token';
import { shell } from './support';

const files = { ca, 'id.pem': identity().key + identity().cert };

async function fingerprintServer(options = '') {
  const session = shell(files);
  const server = session.serve(`fingerprint --port 0 --identity id.pem ${options}`);
  const [, port] = await server.printed(/https:\/\/localhost:(\d+)\//);
  return { ...session, server, port: Number(port) };
}

describe('tlscraft fingerprint', () => {
  it('answers with JSON, and saves a spec that connect sends again', async () => {
    const { port, server, json, fails } = await fingerprintServer('--save spec.json');
    const options = { ...impersonate('firefox', { ca }).tlsOptions, ALPNProtocols: ['http/1.1'] };
    const ja4 = JA4.firefox.replace('h2', 'h1');
    assert.equal(JSON.parse(await httpsGet(port, options)).ja4, ja4);
    await server.printed(/Saved spec.json/);
    assert.equal((await json(`connect localhost:${port} --ca ca --profile spec.json`)).ja4, ja4);
    await fails('fingerprint --port 0 --save spec.json', 4, /--force/);
    await fails(`fingerprint --port ${port}`, 1, /EADDRINUSE/);
    server.child.kill();
    assert.equal((await server.ended).status, 0);
  });

  it('names the closest profile and what differs, and saves HTTP without secrets', async () => {
    const { port, server, read } = await fingerprintServer('--save spec.json');
    const url = `https://localhost:${port}/hello.json`;
    const visit = async (profile, headers = {}): Promise<any> => {
      const { fetch, close } = createClient({ profile, ca, headers });
      return (await fetch(url)).json().finally(close);
    };
    const first = await visit('curl-7.88', { 'x-api-key': 's3cret', cookie: 'a=s3cret' });
    assert.deepEqual(first.closest, { profile: 'curl-7.88', differences: [] });
    await server.printed(/HTTP of a request/);
    assert.doesNotMatch(String(read('spec.json')), /s3cret/);
    const again = await visit(JSON.parse(String(read('spec.json'))), {
      cookie: 'b=1',
      'x-api-key': 'other',
    });
    assert.deepEqual([again.ja4, again.http], [first.ja4, first.http]);

    const odd = toHelloSpec('chrome');
    odd.http!.http2!.pseudoHeaderOrder = [':method', ':path', ':authority', ':scheme'];
    const { closest } = await visit(odd);
    assert.equal(closest.profile, 'chrome-156');
    assert.deepEqual(
      closest.differences.find(({ field }) => field === 'pseudoHeaderOrder'),
      { field: 'pseudoHeaderOrder', visitor: 'm p a s', profile: 'm a s p' },
    );
  });

  it("learns a browser's fetch and form from the page", async function () {
    needs(this, 'chromium', 'certutil');
    const { port, server, read } = await fingerprintServer('--save spec.json');
    await withBrowser(
      'chromium',
      `https://localhost:${port}/`,
      server.printed(/requests and a form/),
      { root: ca },
    );
    const namesIn = ({ http }) => http.http2.fetch.headers.map((line) => line.split(':')[0]);
    assert.deepEqual(
      namesIn(JSON.parse(String(read('spec.json')))),
      namesIn(toHelloSpec('chrome') as any),
    );
  });

  it('warns of a hello without a name, and sees no shuffle in a client that has none', async () => {
    const { port, server, read } = await fingerprintServer('--save spec.json');
    for (const path of ['/', '/spec.json'])
      assert.doesNotMatch(await httpsGet(port, { path, servername: '' }), /shuffle/);
    await server.printed(/has no server name/);
    assert.doesNotMatch(String(read('spec.json')), /shuffle/);
  });

  it("keeps a client's text as text, on the page and in the log", async () => {
    const { port, server } = await fingerprintServer();
    const options = {
      servername: '<script>\x1b[2J',
      checkServerIdentity: () => undefined,
      headers: { accept: 'text/html', host: 'x' },
    };
    const page = await httpsGet(port, options as https.RequestOptions);
    assert.deepEqual(
      [page.includes('<script>'), page.includes('&#60;script&#62;\\u001b[2J')],
      [false, true],
    );
    await server.printed(/<script>\\u001b\[2J/);
  });

  it('shows Chromium a page with its own JA4, and saves its name and its shuffle', async function () {
    needs(this, 'chromium', 'certutil');
    const { port, server, read } = await fingerprintServer('--save spec.json');
    const page = await browse(`https://localhost:${port}/`);
    await server.printed(/shuffles its extensions/);
    const { shuffleExtensions, extensions } = JSON.parse(String(read('spec.json')));
    assert.deepEqual([shuffleExtensions, extensions.some(({ type }) => type === 0)], [true, true]);
    assert.match(page, /<h1>Your ClientHello<\/h1>.*TLS_AES_128_GCM_SHA256/s);
    assert.ok(server.output.stdout.includes(/id="ja4">(t13d\w+)</.exec(page)![1]));
  });
});

describe('tlscraft connect', () => {
  it('draws the ladder, with a custom extension both ways', async () => {
    const server = createServer(FORCE_RETRY);
    register(server, { context: CH | EE, data: Buffer.from('beef', 'hex') });
    const outcome = nextOutcome(server);
    const ladder = await shell(files).ok(
      `connect ${HOST}:${await listen(server)} --ca ca --extension 0xff50=6869`,
    );
    assert.match(
      ladder,
      /-- ClientHello.*>\|.*\(65360\) +6869.*<- HelloRetryRequest.*key_share \(51\) +secp521r1.*EncryptedExtensions.*\(65360\) +beef.*NewSessionTicket.*Certificate +valid/s,
    );
    assert.deepEqual([texts((await outcome).peer), ladder.includes('\x1b')], [['hi'], false]);
  });

  it('fails on a bad certificate, a refusal, a closed port and silence', async () => {
    const { fails, json } = shell(files);
    const stranger = `${HOST}:${await listen(createServer(identity('stranger')))}`;
    assert.match(await fails(`connect ${stranger}`, 1, /self-signed/), /<- Certificate,/);
    assert.equal(
      (await json(`connect ${stranger} --insecure --tls 1.2`)).authorizationError,
      'DEPTH_ZERO_SELF_SIGNED_CERT',
    );
    const strict = await listen(createServer({ requestCert: true }));
    assert.match(
      await fails(`connect ${HOST}:${strict} --ca ca`, 1, /certificate required/),
      /fatal alert: certificate_required/,
    );
    await fails(`connect localhost:${await freePort()}`, 1, /ECONNREFUSED/);
    await fails(`connect ${HOST}:${await listen(net.createServer())} --timeout 1`, 1, /within 1 s/);
    await fails(`connect ${stranger} --profile opera`, 2, /chrome, firefox/);
    await fails(`connect ${stranger} --extension 5=xyz`, 2, /TYPE=HEX/);
  });

  it('authenticates with an engine key under a profile', async function () {
    needsEngines(this);
    needsToken(this);
    const server = createServer({ requestCert: true });
    const line = `connect localhost:${await listen(server)} --ca ca --profile chrome --engine pkcs11 --engine-command MODULE_PATH=${SOFTHSM_MODULE} --key-id ${uriOf('rsa')}`;
    await shell(files).fails(line, 3, /--pin-file/);
    const outcome = nextOutcome(server);
    assert.equal((await shell(files, { TLSCRAFT_PIN: PIN }).json(line)).ja4, JA4.chrome);
    assert.equal((await outcome).peer.authorized, true);
  });
});

describe('tlscraft ca', () => {
  it('sets up mutual TLS in three commands, then revokes', async () => {
    const { ok, json, fails, read } = shell(
      {},
      { TLSCRAFT_PASSWORD: 'secret', TLSCRAFT_OUT_PASSWORD: 'secret' },
    );
    await ok('ca init --encrypt');
    await ok('ca issue localhost 127.0.0.1');
    const { serialNumber } = await json('ca issue --client alice --p12');
    const options = () => ({
      key: read('localhost.pem'),
      cert: read('localhost.pem'),
      ca: read('ca/ca.pem'),
      crl: read('ca/crl.pem'),
      requestCert: true,
    });
    const server = createServer(options());
    const visit = async () => {
      const outcome = nextOutcome(server);
      await ok(`connect ${HOST}:${await listen(server)} --ca ca/ca.pem --identity alice.p12`).catch(
        () => {},
      );
      const { peer } = await outcome;
      return peer.authorized || peer.authorizationError;
    };
    assert.equal(await visit(), true);

    assert.equal((await json('ca revoke alice --reason keyCompromise')).serialNumber, serialNumber);
    await ok('ca crl');
    server.setSecureContext(options());
    assert.equal(await visit(), 'CERT_REVOKED');
    assert.match(await ok('ca list'), new RegExp(`${serialNumber} +revoked .*clientAuth +alice`));
    await fails('ca init', 4, /never overwrites/);
    await fails('ca issue localhost', 4, /--force/);
    await fails('ca revoke bob', 1, /ca list/);
    assert.equal((await json('ca list')).length, 2);
  });

  it("keeps a client's name out of the path, and asks which of two to revoke", async () => {
    const { ok, fails, cwd } = shell();
    await fails('ca list', 4, /no CA here/);
    await ok('ca init');
    for (const flag of ['', '--force']) await ok(`ca issue --client ../../eve ${flag}`);
    assert.deepEqual(readdirSync(cwd).sort(), ['_._.._eve.pem', 'ca']);
    await fails('ca revoke ../../eve', 1, /2 valid certificates/);
    await ok('ca revoke _._.._eve.pem');
  });
});
