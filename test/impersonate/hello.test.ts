import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import {
  capabilities,
  getClientHello,
  impersonate,
  isGrease,
  listProfiles,
  onClientHello,
  parseClientHello,
  toHelloSpec,
  trackClientHellos,
} from 'tlscraft';
import { CH, EE, register, texts, TYPE } from '../extensions/support';
import { ROOT } from '../support/fixtures';
import { dissect, inChild, needs } from '../support/programs';
import { attempt, connect, createServer, greeted, handshake, listen, tap } from '../support/tls';
import { trace } from '../support/trace';
import { as, helloOf, JA4, PROFILES, RETRY, specWith, trackingServer } from './support';

const typesOf = (hello) => hello.extensions.map(({ type }) => (isGrease(type) ? 'GREASE' : type));
const dataOf = (hello, wanted) => hello.extensions.find(({ type }) => type === wanted)?.data;
/** Its hello alone. */
const profileOf = (name) => ({
  ...JSON.parse(readFileSync(join(ROOT, 'lib/impersonate/spec/profiles', `${name}.json`), 'utf8')),
  http: undefined,
});

describe('impersonate: the hello', () => {
  for (const profile of PROFILES) {
    it(`has the JA4 of ${profile}, and so has a mirror of it`, async () => {
      const hello = await helloOf(as(profile));
      assert.equal(hello.ja4, JA4[profile]);
      for (const template of [hello, hello.raw, JSON.parse(JSON.stringify(toHelloSpec(hello)))]) {
        const mirror = await helloOf(as(template));
        assert.deepEqual(
          [mirror.ja3String, mirror.ja4, typesOf(mirror)],
          [hello.ja3String, hello.ja4, typesOf(hello)],
        );
      }
    });
  }

  it('sends the server name with every profile', async () => {
    for (const profile of listProfiles()) {
      const { serverName } = await helloOf({ ...as(profile), servername: 'localhost' });
      assert.equal(serverName, 'localhost', profile);
    }
  });

  // In a process of its own, since the warning comes once.
  it('warns of a template that has no server name', () =>
    inChild(`
      const { impersonate, toHelloSpec } = require('tlscraft'), spec = toHelloSpec('curl-7.88'), warnings = [];
      process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message));
      for (const [extensions, expected] of [[spec.extensions, /^$/], [spec.extensions.filter(({ type }) => type !== 0), /no server_name/]]) {
        const { tlsOptions } = impersonate({ ...spec, extensions });
        await new Promise((write) => tls.connect({ ...tlsOptions, servername: 'localhost', socket: new (require('node:stream').Duplex)({ read() {}, write }) }));
        await new Promise(setImmediate);
        assert.match(warnings.join(), expected);
      }
      console.log('warned');
    `).then((output) => assert.match(JSON.stringify(output), /warned/)));

  it('never changes the hello of a released profile', () => {
    const hashes = ['chrome-156', 'firefox-153', 'safari-26'].map((name) =>
      createHash('sha256')
        .update(JSON.stringify(profileOf(name)))
        .digest('hex')
        .slice(0, 12),
    );
    assert.deepEqual(hashes, ['c05d17a2f041', '21b5fe2a721e', '14acd2b67d0f']);
  });

  for (const name of ['chrome-156', 'firefox-153', 'safari-26']) {
    it(`lists every difference from ${name}, and nothing else as a difference`, async () => {
      const template = profileOf(name);
      const { tlsOptions, unsupported } = impersonate(name);
      const sent = toHelloSpec(
        await helloOf({ ...as(name), ALPNProtocols: tlsOptions.ALPNProtocols }),
      );
      assert.deepEqual(
        [sent.cipherSuites, sent.extensions.length],
        [template.cipherSuites, template.extensions.length],
      );
      const differing = template.extensions
        .filter(({ type, ech }) => type !== 'GREASE' && !ech)
        .filter(
          (wanted) =>
            JSON.stringify(sent.extensions.find(({ type }) => type === wanted.type)) !==
            JSON.stringify(wanted),
        );
      const listed = unsupported
        .filter(({ effect }) => effect !== 'advertised-only')
        .map(({ kind, id }) => ({ group: 10, keyShare: 51 })[kind] ?? id);
      assert.deepEqual(new Set(differing.map(({ type }) => type)), new Set(listed));
      assert.equal(listed.includes(10), !capabilities().postQuantum);
      assert.equal(listed.includes(27), !capabilities().certificateCompression);
    });
  }

  it('sends a spec exactly, as tshark reads it', async function () {
    needs(this, 'tshark', 'text2pcap');
    const spec = specWith(
      [
        { type: 21, data: '0000' },
        { type: 11, data: '020001' },
        { type: 4660, data: 'c0ffee' },
        { type: 10, values: [24, 29, 23] },
      ],
      { cipherSuites: [0xc02f, 0x1303, 0x00ff, 0xc02b, 0x1301] },
    );
    assert.deepEqual(impersonate(spec).unsupported, []);
    const { port, packets } = await tap(await listen(createServer()));
    assert.ifError(await greeted(connect(port, as(spec))));
    const [[ja3]] = await dissect(packets, 'tls.handshake.type == 1', ['tls.handshake.ja3_full']);
    assert.equal(ja3, '771,49199-4867-255-49195-4865,21-11-4660-10-43-51-13-65281,24-29-23,0-1');
  });

  it('makes GREASE, ECH and the order fresh for each connection', async () => {
    const server = trackingServer();
    const tlsOptions = as('chrome');
    const hellos: any[] = [];
    for (let round = 0; round < 24; round++) hellos.push(await helloOf(tlsOptions, server));
    const distinct = (pick) => new Set(hellos.map((hello) => String(pick(hello)))).size;
    for (const list of [
      'cipherSuites',
      'supportedGroups',
      'supportedVersions',
      'signatureAlgorithms',
    ]) {
      assert.ok(
        hellos.every((hello) => isGrease(hello[list][0])) &&
          distinct((hello) => hello[list][0]) > 3,
        list,
      );
    }
    assert.deepEqual(
      [
        distinct(typesOf),
        distinct((hello) => dataOf(hello, 0xfe0d).toString('hex', 8, 40)),
        distinct(({ ja4 }) => ja4),
      ],
      [24, 24, 1],
    );
    for (const { extensions, keyShares, supportedGroups } of hellos) {
      const ends = [extensions[0].type, extensions.at(-1).type];
      assert.ok(
        ends.every(isGrease) && ends[0] !== ends[1] && keyShares[0].group === supportedGroups[0],
      );
    }
  });

  it('replays nothing of a resumed hello', async () => {
    const server = trackingServer();
    const tlsOptions = as('firefox');
    const { session } = await handshake(server, {
      ...tlsOptions,
      servername: 'secret.example.test',
    });
    const original = await helloOf(
      { ...tlsOptions, session, servername: 'secret.example.test' },
      server,
    );
    const secrets = [
      original.random,
      original.sessionId,
      Buffer.from('secret'),
      dataOf(original, 41).subarray(4, 36),
      dataOf(original, 0xfe0d).subarray(8, 40),
      ...original.keyShares.map(({ data }) => data),
    ];
    const mirror = await helloOf(as(original));
    const stored = JSON.stringify(toHelloSpec(original));
    assert.deepEqual(
      secrets.filter(
        (bytes) => mirror.raw.includes(bytes) || stored.includes(bytes.toString('hex')),
      ),
      [],
    );
    assert.ok(
      impersonate(original).unsupported.some(({ id, effect }) => id === 41 && effect === 'omitted'),
    );
  });

  it('pads to a size, and sends a hello larger than a record', async () => {
    assert.equal((await helloOf(as(specWith([{ type: 21, padTo: 512 }])))).raw.length, 512);
    assert.equal(
      (await helloOf(as(specWith([{ type: 21, padTo: 40_000 }])), trackingServer(RETRY))).raw
        .length,
      40_000,
    );
  });

  it('changes only the key share after a HelloRetryRequest', async () => {
    const server = createServer(RETRY);
    const { messages } = trace(server);
    await handshake(server, as('chrome'));
    const [first, second] = messages
      .filter(({ type }) => type === 1)
      .map(({ data }) => parseClientHello(data));
    const rest = (hello) => [
      hello.cipherSuites,
      hello.extensions.map((each) => (each.type === 51 ? 51 : each)),
    ];
    assert.deepEqual(
      [rest(second), second.keyShares.map(({ group }) => group)],
      [rest(first), [24]],
    );
  });

  it('goes beside addCustomExtension, and shows the client what was sent', async () => {
    const tlsOptions = as(specWith([{ type: 'GREASE' }, { type: TYPE, data: '00' }, { type: 0 }]));
    const server = trackingServer(RETRY);
    for (const target of [server, tlsOptions.secureContext]) {
      for (const extensionType of [TYPE, TYPE + 1])
        register(target, {
          extensionType,
          context: CH | EE,
          add: () => Buffer.from(`${extensionType}`),
        });
    }
    trackClientHellos(tlsOptions.secureContext);
    const { client, peer } = await handshake(server, tlsOptions);
    assert.deepEqual([texts(client), texts(peer)], Array(2).fill([`${TYPE}`, `${TYPE + 1}`]));
    assert.deepEqual(typesOf(getClientHello(peer)), [
      'GREASE',
      TYPE,
      0,
      43,
      10,
      51,
      13,
      65281,
      TYPE + 1,
    ]);
    assert.deepEqual(getClientHello(client)!.raw, getClientHello(peer)!.raw);
  });

  it('adds a custom extension to a template that has no extensions', async () => {
    const tlsOptions = as({ version: 1, cipherSuites: [0xc02b], extensions: [] });
    register(tlsOptions.secureContext, { data: Buffer.from('alone') });
    const server = createServer();
    let seen: unknown;
    onClientHello(server, ({ extensions }) => void (seen = extensions));
    await attempt(server, tlsOptions);
    assert.deepEqual(seen, [{ type: TYPE, data: Buffer.from('alone') }]);
  });

  for (const profile of PROFILES) {
    it(`leaves ${profile} as it was, whatever one call had to leave out`, async () => {
      const exact = () => helloOf(as(profile, { exact: true }));
      const lists = (hello) => [
        hello.ja4,
        hello.keyShares.length,
        ...[27, 34, 0x44cd].map((type) => dataOf(hello, type)),
      ];
      const before = await exact();
      as(profile, { maxVersion: 'TLSv1.2', ciphers: 'DEFAULT:@SECLEVEL=3' });
      assert.deepEqual(lists(await exact()), lists(before));
    });
  }

  it('names the field of a malformed template, and lists the profiles', () => {
    assert.throws(() => impersonate('opera'), {
      code: 'ERR_TLSCRAFT_UNKNOWN_PROFILE',
      message: /chrome, firefox, safari, chrome-156/,
    });
    const cases = [
      [{}, /version must be the number 1/],
      [specWith([], { version: 2, novelty: 1 }), /newer tlscraft/],
      [specWith([], { cipherSuites: [1, 'x'] }), /cipherSuites\[1\].*GREASE/],
      [specWith([], { ciphers: [] }), /ciphers is not one of/],
      [specWith([{ type: 99, data: 'abc' }]), /extensions\[0\]\.data/],
      [specWith([{ type: 0, data: '00' }]), /extensions\[0\]\.data/],
      [specWith([{ type: 11 }]), /extensions\[0\]\.data/],
      [specWith([{ type: 11, data: '0200' }]), /length byte/],
      [specWith([{ type: 11, data: '01808080' }]), /length byte/],
      [specWith([{ type: 10 }]), /extensions\[0\]\.values/],
      [specWith([{ type: 99 }, { type: 99 }]), /extensions\[1\]\.type/],
      [specWith([98, 99].map((type) => ({ type, data: '00'.repeat(30_000) }))), /limit is 57344/],
      [specWith([{ type: 43, values: [769] }]), /minVersion/],
      [specWith([{ type: 10, values: [1] }]), /group/],
      [specWith([{ type: 10, values: [28] }]), /group/],
    ] as const;
    for (const [template, message] of cases) {
      assert.throws(() => impersonate(template as any), {
        code: 'ERR_TLSCRAFT_INVALID_TEMPLATE',
        message,
      });
    }
  });

  it('gives a context or our error for a mutated spec', () => {
    const outcomes = new Set();
    const text = JSON.stringify(profileOf('chrome-156'));
    const tokens = [...text.matchAll(/(?<=[:,[])(\d+|"[^"]*"(?!:)|true)/g)];
    const replacement = fc.oneof(fc.nat(60), fc.nat(70_000), fc.jsonValue({ maxDepth: 1 }));
    const property = fc.property(
      fc.constantFrom(...tokens),
      replacement,
      fc.boolean(),
      (token, value, exact) => {
        const mutated =
          text.slice(0, token.index) +
          JSON.stringify(value) +
          text.slice(token.index + token[0].length);
        try {
          outcomes.add(typeof impersonate(JSON.parse(mutated), { exact }).unsupported);
        } catch (error: any) {
          outcomes.add(error.code);
        }
      },
    );
    fc.assert(property, { seed: 8701, numRuns: 600 });
    assert.deepEqual(outcomes, new Set(['object', 'ERR_TLSCRAFT_INVALID_TEMPLATE']));
  });
});
