import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import * as https from 'node:https';
import {
  addCustomExtension,
  getClientHello,
  onVerifyCertificate,
  parseClientHello,
  useEch,
} from 'tlscraft';
import { createClient } from 'tlscraft/http';
import { chromeWithOldAlps } from '../../scripts/support/boringssl';
import { shell } from '../cli/support';
import { CH, TYPE } from '../extensions/support';
import { assertCode, coded, later, overStreams } from '../handshake/support';
import { ca, identity } from '../support/fixtures';
import { inChild, skip } from '../support/programs';
import {
  attempt,
  clientContext,
  connect,
  createServer,
  FORCE_RETRY,
  greeted,
  handshake,
  httpsGet,
  listen,
  tap,
} from '../support/tls';
import { trace } from '../support/trace';
import { startBoringSsl, visit } from './boringssl';
import { as, helloOf, JA4, RETRY, trackingServer } from './support';

const HAS_HPKE = process.versions.openssl.localeCompare('3.2', 'en', { numeric: true }) >= 0;
const SECRET = 'secret.example.test';
const hidden = { servername: SECRET, checkServerIdentity: () => undefined };
const hex = (text: string) => Buffer.from(text, 'hex');
const vector = (size: number, content: string) =>
  (content.length / 2).toString(16).padStart(2 * size, '0') + content;

function config({
  version = 'fe0d',
  kem = '0020',
  suites = '00010001',
  name = 'localhost',
  extensions = '',
  key = '',
} = {}) {
  key ||= generateKeyPairSync('x25519')
    .publicKey.export({ type: 'spki', format: 'der' })
    .toString('hex', 12);
  return (
    version +
    vector(
      2,
      `07${kem}${vector(2, key)}${vector(2, suites)}20${vector(1, Buffer.from(name).toString('hex'))}${vector(2, extensions)}`,
    )
  );
}
const listOf = (...configs: string[]) => hex(vector(2, configs.join('')));

const CLIENTS = {
  plain: (options = {}) => ({
    secureContext: clientContext({ ecdhCurve: 'X25519:P-256:P-384:P-521', ...options }),
  }),
  chrome: (options = {}) => as(chromeWithOldAlps(), options),
  firefox: (options = {}) => as('firefox', options),
  safari: (options = {}) => as('safari', options),
};

function hiding(configList, options: any = CLIENTS.plain()) {
  useEch(options.secureContext, configList);
  return { ...options, ...hidden };
}

describe('useEch', () => {
  it('refuses a list that is malformed or has no usable config', () => {
    const whole = listOf(config());
    const lists = [
      ...Array.from(whole, (_byte, size) => whole.subarray(0, size)),
      Buffer.concat([whole, hex('00')]),
      listOf(),
      ...[
        { version: 'fe0a' },
        { kem: '0099' },
        { key: '01' },
        { suites: '0001ffff' },
        { suites: '000100' },
        { name: '10.0.0.1' },
        { name: 'a b' },
        { name: '' },
        { extensions: '80010000' },
      ].map((fields) => listOf(config(fields))),
    ];
    for (const list of lists)
      assert.throws(
        () => useEch(clientContext(), list),
        coded('INVALID_ECH_CONFIG'),
        list.toString('hex'),
      );
    assert.throws(() => useEch(clientContext(), 'AEX+DQ==' as any), coded('INVALID_ARG_TYPE'));
    assert.throws(() => useEch(createServer(), whole), coded('INVALID_TARGET'));
    if (!HAS_HPKE) assert.throws(() => useEch(clientContext(), whole), coded('UNSUPPORTED'));
  });

  it('gives GREASE a key that is on the curve', async () => {
    const prime = 2n ** 255n - 19n;
    const power = (base: bigint, exponent: bigint) =>
      exponent === 0n
        ? 1n
        : (power((base * base) % prime, exponent >> 1n) * (exponent & 1n ? base : 1n)) % prime;
    const [tlsOptions, server] = [as('chrome'), trackingServer()];
    // Half of all numbers are not.
    for (let round = 0; round < 24; round++) {
      const { data } = (await helloOf(tlsOptions, server)).extensions.find(
        ({ type }) => type === 0xfe0d,
      )!;
      const x = BigInt(`0x${Buffer.from(data.subarray(8, 40)).reverse().toString('hex')}`);
      assert.equal(power((x ** 3n + 486662n * x ** 2n + x) % prime, (prime - 1n) / 2n), 1n);
    }
  });
});

describe('ECH', () => {
  before(function () {
    if (!HAS_HPKE) skip(this, 'this Node has no HPKE');
  });

  it('hides the name of a request by the HTTP client, which is not sent after a rejection', async () => {
    let requests = 0;
    const { port, sent } = await tap(
      await listen(https.createServer(identity(), () => requests++)),
    );
    const lookup = (_name, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
    const { fetch, secureContext } = createClient({ profile: 'chrome', ca, lookup });
    useEch(secureContext, listOf(config()));
    await assert.rejects(fetch(`https://${SECRET}:${port}/`), coded('ECH_REJECTED'));
    assert.deepEqual(
      [parseClientHello(sent()).serverName, sent().includes(SECRET), requests],
      ['localhost', false, 0],
    );
  });

  it('is rejected and then accepted from the command line', async function () {
    const { port } = await startBoringSsl(this, ['ech']);
    const { fails, json } = shell({ ca });
    const line = `connect localhost:${port} --ca ca`;
    const output = await fails(
      `${line} --ech ${listOf(config()).toString('base64')}`,
      1,
      /did not accept ECH/,
    );
    assert.equal((await json(`${line} ${/^Retry with +(.*)/m.exec(output)![1]}`)).ech, 'accepted');
  });

  for (const [name, client] of Object.entries(CLIENTS)) {
    for (const groups of ['X25519', 'P-384']) {
      it(`is accepted from a ${name} client with ${groups}, and resumes`, async function () {
        const server = await startBoringSsl(this, ['ech', 'alps'], { groups });
        const { port, packets } = await tap(server.port);
        const options = hiding(server.configList, client());
        const first = await visit(port, options);
        const second = await visit(port, { ...options, session: first.session });
        for (const { report, summary } of [first, second]) {
          assert.deepEqual([report.name, report.ech, summary.ech], [SECRET, '1', 'accepted']);
          assert.deepEqual(
            [report.alps, report.retried],
            [name === 'chrome' ? '1' : '0', groups === 'P-384' ? '1' : '0'],
          );
        }
        assert.equal(second.report.resumed, '1');
        const wire = Buffer.concat(packets.map(({ bytes }) => bytes));
        assert.ok(!wire.includes(SECRET));
        const outer = parseClientHello(wire);
        assert.equal(outer.serverName, 'localhost');
        if (name === 'firefox') assert.equal(outer.ja4, JA4.firefox);
      });

      it(`is rejected for a ${name} client with ${groups}, and works with the retry configs`, async function () {
        const server = await startBoringSsl(this, ['ech', 'alps', 'ask'], { groups });
        let configList = listOf(config());
        const options = hiding(() => configList, client(identity('client')));
        const error = await visit(server.port, options).catch((thrown) => thrown);
        assertCode(error, 'ECH_REJECTED');
        assert.deepEqual(error.retryConfigList, server.configList);
        await server.printed(
          /name=localhost ech=0 .* certificate=0 data= error=TLSV1_ALERT_ECH_REQUIRED/,
        );
        configList = error.retryConfigList;
        const { report } = await visit(server.port, options);
        assert.deepEqual([report.ech, report.certificate], ['1', '1']);
      });
    }
  }

  for (const [name, serverOptions] of Object.entries({
    'TLS 1.3': {},
    'a retry': FORCE_RETRY,
    'TLS 1.2': { maxVersion: 'TLSv1.2' as const },
  })) {
    it(`sends a server without ECH nothing but public hellos and an alert, in ${name}`, async () => {
      const server = createServer({ requestCert: true, ...serverOptions });
      const { ladder } = trace(server);
      const secureContext = clientContext(identity('client'));
      addCustomExtension(secureContext, {
        extensionType: TYPE,
        context: CH,
        data: Buffer.from('token'),
      });
      onVerifyCertificate(secureContext, () => assert.fail('not the host that it is for'));
      const { port, sent } = await tap(await listen(server));
      const failed = new Promise((resolve) => server.on('tlsClientError', resolve));
      const client = connect(port, {
        ...hiding(listOf(config()), { secureContext }),
        rejectUnauthorized: false,
      });
      client.on('secureConnect', () => assert.fail('secure')).write('queued');
      const error = await greeted(client);
      assertCode(error, 'ECH_REJECTED');
      assert.equal(error.retryConfigList, undefined);
      await failed;
      assert.deepEqual([...new Set(ladder().match(/<\S+/g))], ['<ClientHello', '<ech_required']);
      assert.ok(!sent().includes(SECRET) && !sent().includes('token'));
      const sizes: number[] = [];
      for (let rest = sent(); rest.length > 0; rest = rest.subarray(5 + rest.readUInt16BE(3)))
        if (rest[0] === 23) sizes.push(rest.readUInt16BE(3));
      assert.deepEqual(sizes, name === 'TLS 1.2' ? [] : [19]);
    });
  }

  it('takes no retry configs from a server that is not the public name', async function () {
    for (const [name, publicName] of [
      ['stranger', 'localhost'],
      ['server', 'another.test'],
    ]) {
      const { port } = await startBoringSsl(this, ['ech'], { name });
      const error = await greeted(
        connect(port, {
          ...hiding(listOf(config({ name: publicName }))),
          rejectUnauthorized: false,
        }),
      );
      assertCode(error, 'ECH_REJECTED');
      assert.deepEqual([error.retryConfigList, Boolean(error.cause)], [undefined, true]);
    }
  });

  it('checks the real name once accepted, with listeners that wait, and skips configs that it cannot use', async function () {
    const { port, configList } = await startBoringSsl(this, ['ech']);
    const options = hiding(
      listOf(config({ version: 'fe0a' }), config({ kem: '0099' }), configList.toString('hex', 2)),
    );
    onVerifyCertificate(options.secureContext, later());
    assert.equal((await visit(port, options)).report.ech, '1');
    const error = await greeted(
      connect(port, { secureContext: options.secureContext, servername: 'another.test' }),
    );
    assert.equal(error.code, 'ERR_TLS_CERT_ALTNAME_INVALID');
  });

  it("keeps the outer hello the template's, whatever the name, and free of tickets", async () => {
    const sizes = new Set();
    const server = trackingServer({ ...RETRY, maxVersion: 'TLSv1.2' });
    const tlsOptions = as('chrome');
    const { session } = await handshake(server, { ...tlsOptions, ...hidden });
    hiding(listOf(config()), tlsOptions);
    for (const servername of [SECRET, 'a.test', 'a-much-longer-name.example.test']) {
      const hello = getClientHello(
        (await attempt(server, { ...tlsOptions, servername, session })).peer,
      )!;
      assert.deepEqual(
        [hello.ja4, hello.extensions.find(({ type }) => type === 35)!.data.length],
        [JA4.chrome, 0],
      );
      sizes.add(hello.raw.length);
    }
    assert.equal(sizes.size, 1);
  });

  it('sends nothing if its function or its context fails it, and a plain hello for undefined', async () => {
    const { port, sent } = await tap(await listen(createServer()));
    const failures = [
      [() => hex('00'), 'INVALID_ECH_CONFIG'],
      [() => listOf(config({ key: '00'.repeat(32) })), 'INVALID_ECH_CONFIG'],
      [() => assert.fail('on purpose'), 'CALLBACK_FAILED'],
      [async () => listOf(config()), 'INVALID_CALLBACK_RESULT'],
      [() => null, 'INVALID_CALLBACK_RESULT'],
      [listOf(config()), 'UNSUPPORTED', { maxVersion: 'TLSv1.2' }],
    ] as any[];
    for (const [source, reason, options] of failures)
      assertCode(await greeted(connect(port, hiding(source, CLIENTS.plain(options)))), reason);
    assert.equal(sent().length, 0);
    const names: string[] = [];
    assert.ifError(
      await greeted(
        connect(
          port,
          hiding((name) => void names.push(name)),
        ),
      ),
    );
    assert.deepEqual([names, sent().includes(SECRET)], [[SECRET], true]);
  });

  it('reports a rejection behind an agent, over a JavaScript stream and in a worker', async () => {
    const options = hiding(listOf(config()));
    const port = await listen(https.createServer(identity()));
    await assert.rejects(
      httpsGet(port, { agent: new https.Agent(options) }),
      coded('ECH_REJECTED'),
    );
    assertCode(await greeted(overStreams(createServer(), options)), 'ECH_REJECTED');
    const script = `
      const tls = require('node:tls'), secureContext = tls.createSecureContext();
      require('tlscraft').useEch(secureContext, Buffer.from('${listOf(config()).toString('hex')}', 'hex'));
      tls.connect({ port: ${port}, host: '127.0.0.1', secureContext }).on('error', ({ code }) => console.log(code));`;
    assert.match(
      await inChild(
        `new (require('node:worker_threads').Worker)(${JSON.stringify(script)}, { eval: true })`,
      ),
      /ECH_REJECTED/,
    );
  });
});
