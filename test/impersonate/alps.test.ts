import assert from 'node:assert/strict';
import { createDecipheriv, createHash, createHmac } from 'node:crypto';
import * as net from 'node:net';
import { Duplex } from 'node:stream';
import { impersonate, onVerifyCertificate, usePrivateKey } from 'tlscraft';
import { chromeWithOldAlps } from '../../scripts/support/boringssl';
import { CH, EE, register } from '../extensions/support';
import { assertCode, later } from '../handshake/support';
import { externalKey } from '../keys/support';
import { ca, identity } from '../support/fixtures';
import {
  attempt,
  captureWarnings,
  connect,
  createServer,
  greeted,
  HOST,
  listen,
  tap,
} from '../support/tls';
import { trace } from '../support/trace';
import { startBoringSsl, visit } from './boringssl';
import { as } from './support';

const alpsEffects = (options = {}) =>
  impersonate('chrome', options)
    .unsupported.filter(({ id }) => id === 17613)
    .map(({ effect }) => effect);

function expandLabel(secret: Buffer, label: string, size: number) {
  const info = Buffer.concat([
    Buffer.of(0, size, 6 + label.length),
    Buffer.from(`tls13 ${label}`),
    Buffer.of(0, 1),
  ]);
  return createHmac('sha256', secret).update(info).digest().subarray(0, size);
}

describe('ALPS', () => {
  for (const [name, options, groups] of [
    ['a plain handshake', [], 'X25519'],
    ['a retry', [], 'P-384'],
    ['a request for a certificate', ['ask'], 'X25519'],
  ] as const) {
    it(`is agreed with BoringSSL in ${name}, and in its resumptions`, async function () {
      const { port } = await startBoringSsl(this, ['alps', ...options], { groups });
      const tlsOptions = as(chromeWithOldAlps());
      let session;
      for (const resumed of '011') {
        const result = await visit(port, { ...tlsOptions, session });
        const { alps, data, retried } = result.report;
        assert.deepEqual(
          [alps, data, result.report.resumed, retried],
          ['1', 'ping', resumed, groups === 'P-384' ? '1' : '0'],
        );
        assert.equal(String(result.summary.alps), 'settings');
        session = result.session;
      }
    });
  }

  it('works beside a listener that waits, over a JavaScript stream', async function () {
    const { port } = await startBoringSsl(this, ['alps']);
    const tlsOptions = as(chromeWithOldAlps());
    onVerifyCertificate(tlsOptions.secureContext, later());
    const raw = net.connect(port, HOST);
    const socket = new Duplex({
      read() {},
      write: (bytes, _encoding, done) => void raw.write(bytes, done),
    });
    raw.on('data', (bytes) => socket.push(bytes));
    assert.equal((await visit(port, { ...tlsOptions, socket })).report.alps, '1');
  });

  it('stays inert beside a certificate, whenever that is given', async function () {
    const { port } = await startBoringSsl(this, ['alps', 'ask']);
    assert.deepEqual([alpsEffects(), alpsEffects(identity('client'))], [[], ['altered']]);
    const warnings = captureWarnings();
    const late = as(chromeWithOldAlps());
    usePrivateKey(late.secureContext, externalKey('client', 'signSync'), {
      cert: identity('client').cert,
    });
    for (const tlsOptions of [as(chromeWithOldAlps(), identity('client')), late]) {
      const { report, summary } = await visit(port, tlsOptions);
      assert.deepEqual([report.alps, report.certificate, summary.alps], ['0', '1', undefined]);
    }
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['TLSCRAFT_HELLO_DIFFERS'],
    );
  });

  // No server here has the newer code point, so this one only answers it, and the flight is opened by hand.
  it("sends Chrome's flight for the newer code point, with this Node's best key exchange", async () => {
    const server = createServer({ ALPNProtocols: ['h2'], ciphers: 'TLS_AES_128_GCM_SHA256' });
    register(server, { extensionType: 17613, context: CH | EE, add: () => Buffer.alloc(0) });
    const { messages } = trace(server);
    let secret;
    server.on(
      'keylog',
      (line) => (secret ??= /^CLIENT_HANDSHAKE_TRAFFIC_SECRET \w+ (\w+)/.exec(String(line))?.[1]),
    );
    const { port, sent } = await tap(await listen(server));
    await greeted(connect(port, impersonate('chrome', { ca }).tlsOptions));

    const key = Buffer.from(secret, 'hex');
    const records: Buffer[] = [];
    for (let rest = sent(); rest.length > 0; rest = rest.subarray(records.at(-1)!.length))
      records.push(rest.subarray(0, 5 + rest.readUInt16BE(3)));
    const record = records.find(([type]) => type === 23)!;
    const decipher = createDecipheriv(
      'aes-128-gcm',
      expandLabel(key, 'key', 16),
      expandLabel(key, 'iv', 12),
    );
    decipher.setAAD(record.subarray(0, 5)).setAuthTag(record.subarray(-16));
    const flight = Buffer.concat([decipher.update(record.subarray(5, -16)), decipher.final()]);
    const settings = Buffer.from('08000006000444cd0000', 'hex');
    const transcript = messages
      .slice(0, messages.findIndex(({ name }) => name === 'Finished') + 1)
      .map(({ data }) => data);
    const hash = createHash('sha256')
      .update(Buffer.concat([...transcript, settings]))
      .digest();
    const finished = createHmac('sha256', expandLabel(key, 'finished', 32))
      .update(hash)
      .digest('hex');
    assert.equal(flight.toString('hex'), `${settings.toString('hex')}14000020${finished}16`);
  });

  it('refuses settings for a protocol that they were not offered for', async () => {
    const server = createServer({ ALPNProtocols: ['http/1.1'] });
    register(server, { extensionType: 17613, context: CH | EE, add: () => Buffer.alloc(0) });
    const { clientError, serverError } = await attempt(server, as('chrome'));
    assertCode(clientError, 'UNEXPECTED_EXTENSION');
    assert.match(serverError.message, /illegal parameter/);
  });
});
