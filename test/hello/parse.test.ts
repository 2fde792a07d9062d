import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { parseClientHello, tlsNames } from 'tlscraft';
import { writeClientHello } from '../support/write-hello';
import { alpn, empty, groups, helloWith, schemes, sni, toRecords, versions } from './support';

const ja4Of = (extensions, fields = {}) => parseClientHello(helloWith(extensions, fields)).ja4;

describe('parseClientHello', () => {
  it('gives the JA4 of the example in its specification', () => {
    const cipherSuites = [
      0x1301, 0x1302, 0x1303, 0xc02b, 0xc02f, 0xc02c, 0xc030, 0xcca9, 0xcca8, 0xc013, 0xc014, 0x9c,
      0x9d, 0x2f, 0x35,
    ];
    const extensions = [
      ...[0x1b, 0x4469, 0x17, 0x2d, 0x5, 0x23, 0x12, 0xff01, 0x15, 0x1a1a].map(empty),
      sni('a'),
      alpn('h2'),
      versions(0x2a2a, 0x304),
      groups(29),
      { type: 0x33, data: Buffer.alloc(2) },
      { type: 0xb, data: Buffer.of(1, 0) },
      schemes(0x403, 0x804, 0x401, 0x503, 0x805, 0x501, 0x806, 0x601),
    ];
    assert.equal(ja4Of(extensions, { cipherSuites }), 't13d1516h2_8daaf6152771_e5627efa2ab1');
  });

  it('reads the fields, and spells out both fingerprints', () => {
    const share = { type: 51, data: Buffer.from('0006001d0002abcd', 'hex') };
    const extensions = [
      empty(0x0a0a),
      sni('example.test'),
      groups(0x1a1a, 29, 23),
      { type: 11, data: Buffer.of(1, 0) },
      alpn('h2', 'x'),
      schemes(0x804, 0x403),
      share,
    ];
    const hello = parseClientHello(helloWith(extensions, { cipherSuites: [0x2a2a, 0xc02b, 0x2f] }));
    assert.deepEqual(
      [hello.serverName, hello.alpnProtocols, hello.supportedGroups],
      ['example.test', ['h2', 'x'], [0x1a1a, 29, 23]],
    );
    assert.deepEqual(hello.keyShares, [{ group: 29, data: Buffer.of(0xab, 0xcd) }]);
    assert.equal(hello.ja3String, '771,49195-47,0-10-11-16-13-51,29-23,0');
    assert.equal(hello.ja3, createHash('md5').update(hello.ja3String).digest('hex'));
    assert.equal(hello.ja4Raw, 't12d0206h2_002f,c02b_000a,000b,000d,0033_0804,0403');
    assert.equal(JSON.parse(JSON.stringify(hello)).ja4, hello.ja4);
  });

  it('ends in twelve zeros with no extensions, or only SNI', () => {
    assert.match(ja4Of([]), /^t12i010000_\w{12}_0{12}$/);
    assert.match(ja4Of([sni('a')]), /^t12d010100_\w{12}_0{12}$/);
    assert.match(ja4Of([], { cipherSuites: [] }), /_0{12}_0{12}$/);
  });

  it('ignores GREASE among signature algorithms and versions', () => {
    assert.equal(ja4Of([schemes(0x3a3a, 0x403)]), ja4Of([schemes(0x403)]));
    assert.match(ja4Of([versions(0xfafa, 0x303)], { legacyVersion: 0x301 }), /^t12/);
  });

  for (const [hex, code] of [
    ['68', 'hh'],
    ['', '00'],
    ['abcd', 'ad'],
    ['30abcd31', '01'],
    ['30ab', '3b'],
    ['20', '20'],
  ]) {
    it(`codes a first ALPN value of "${hex}" as ${code}`, () => {
      assert.equal(
        ja4Of([alpn(Buffer.from(hex, 'hex').toString('latin1'), 'h2')]).slice(8, 10),
        code,
      );
    });
  }

  it('counts at most 99', () => {
    const many = Array.from({ length: 300 }, (_, index) => 100 + index);
    assert.match(ja4Of(many.map(empty), { cipherSuites: many }), /^t12i9999/);
  });

  it('takes a hello over 16 KB, in records of any size', () => {
    const message = helloWith([{ type: 21, data: Buffer.alloc(60_000) }, sni('big')]);
    for (const size of [1, 7, 16384])
      assert.deepEqual(parseClientHello(toRecords(message, size)).raw, message);
  });

  it('copies its input', () => {
    const message = helloWith([]);
    const hello = parseClientHello(message);
    message.fill(0);
    assert.deepEqual(hello.random, Buffer.alloc(32, 9));
  });

  const oddGroups = helloWith([{ type: 10, data: Buffer.of(0, 3, 0, 29, 0) }]);
  const faults = [
    ['nothing', Buffer.alloc(0), 'TRUNCATED_HELLO', 0],
    ['HTTP', Buffer.from('GET / HTTP/1.1\r\n'), 'NOT_TLS', 0],
    ['a cut record', toRecords(helloWith([])).subarray(0, 20), 'TRUNCATED_HELLO', 20],
    ['an empty record', Buffer.of(22, 3, 1, 0, 0), 'MALFORMED_HELLO', 3],
    ['a ServerHello', toRecords(Buffer.of(2, 0, 0, 1, 0)), 'MALFORMED_HELLO', 5],
    ['a claim of 16 MB', Buffer.of(22, 3, 1, 64, 0, 1, 255, 255, 255), 'HELLO_TOO_LARGE', 5],
    ['a long session id', helloWith([], { sessionId: Buffer.alloc(33) }), 'MALFORMED_HELLO', 38],
    ['half a group', oddGroups, 'MALFORMED_HELLO', 55],
    ['half a group in records of 10', toRecords(oddGroups, 10), 'MALFORMED_HELLO', 85],
    ['two server names', helloWith([sni('a'), sni('b')]), 'MALFORMED_HELLO', 57],
  ] as const;
  for (const [name, bytes, code, offset] of faults) {
    it(`gives ${code} at ${offset} for ${name}`, () => {
      assert.throws(() => parseClientHello(bytes), { code: `ERR_TLSCRAFT_${code}`, offset });
    });
  }

  it('names code points', () => {
    const { cipherSuite, group, extension, signatureScheme } = tlsNames;
    assert.deepEqual(
      [
        cipherSuite(0x1301),
        cipherSuite(10),
        group(4588),
        extension(51),
        signatureScheme(0x804),
        group(0xbaba),
        extension(60000),
      ],
      [
        'TLS_AES_128_GCM_SHA256',
        'TLS_RSA_WITH_3DES_EDE_CBC_SHA',
        'X25519MLKEM768',
        'key_share',
        'rsa_pss_rsae_sha256',
        'GREASE',
        undefined,
      ],
    );
  });
});

describe('parseClientHello, by property', () => {
  const settings = { seed: 8446, numRuns: 2000 };
  const uint16 = fc.oneof(fc.nat(0xffff), fc.constantFrom(0x0a0a, 0xdada, 0x303, 0x304));
  const list = fc.array(uint16, { maxLength: 4 });
  const bytes = (minLength, maxLength) =>
    fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));
  const extension = fc.oneof(
    fc.record({ type: fc.integer({ min: 52, max: 0xffff }), data: bytes(0, 40) }),
    fc.string().map(sni),
    fc.array(fc.string(), { maxLength: 3 }).map((names) => alpn(...names)),
    ...[versions, groups, schemes].map((make) => list.map((ids) => make(...ids))),
  );
  const fields = fc.record({
    legacyVersion: uint16,
    random: bytes(32, 32),
    sessionId: bytes(0, 32),
    cipherSuites: list,
    compressionMethods: fc.array(fc.nat(255)),
    extensions: fc.uniqueArray(extension, { selector: ({ type }) => type }),
  });

  it('round-trips, however the records are cut, and its JA4 is the hash of its JA4_r', () => {
    const hash = (text) =>
      text ? createHash('sha256').update(text).digest('hex').slice(0, 12) : '0'.repeat(12);
    const property = fc.property(fields, fc.integer({ min: 1, max: 300 }), (original, size) => {
      const message = writeClientHello(original);
      const hello = parseClientHello(toRecords(message, size));
      assert.deepEqual(writeClientHello(hello), message);
      assert.deepEqual(
        hello.extensions,
        original.extensions.map((each) => ({ ...each })),
      );
      const [summary, ciphers, ...rest] = hello.ja4Raw.split('_');
      assert.equal(hello.ja4, `${summary}_${hash(ciphers)}_${hash(rest.join('_'))}`);
    });
    fc.assert(property, settings);
  });

  it('gives a result or our error for a mutated hello', () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const outcomes = new Set();
    const property = fc.property(
      fields,
      edits,
      fc.boolean(),
      fc.nat(3),
      (original, changes, framed, cut) => {
        const message = writeClientHello(original);
        const input = (framed ? toRecords(message, 50) : message).subarray(
          0,
          cut === 3 ? -5 : undefined,
        );
        for (const [position, value] of changes) input[position % input.length] = value;
        let hello;
        try {
          hello = parseClientHello(input);
        } catch (error: any) {
          assert.match(
            error.code,
            /^ERR_TLSCRAFT_(NOT_TLS|TRUNCATED_HELLO|MALFORMED_HELLO|HELLO_TOO_LARGE)$/,
          );
          assert.ok(error.offset >= 0 && error.offset <= input.length);
          return void outcomes.add(error.code);
        }
        assert.match(JSON.parse(JSON.stringify(hello)).ja4, /^t\w{9}_\w{12}_\w{12}$/);
        outcomes.add('result');
      },
    );
    fc.assert(property, settings);
    assert.equal(outcomes.size, 5);
  });
});
