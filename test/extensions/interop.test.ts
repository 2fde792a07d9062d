import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fixturePath, temporaryFolder } from '../support/fixtures';
import { dissect, needs, start, succeed } from '../support/programs';
import {
  clientContext,
  connect,
  freePort,
  greeted,
  HOST,
  listen,
  tap,
  VERSIONS,
} from '../support/tls';
import { CERT, CH, EE, messages, peers, register, SH12, texts, TYPE } from './support';
import { once } from 'node:events';

function encode(payload: string) {
  return Buffer.concat([
    Buffer.from([TYPE >> 8, TYPE & 0xff, 0, payload.length]),
    Buffer.from(payload),
  ]);
}

describe('custom extensions: other implementations', () => {
  it('answers openssl s_client -serverinfo', async function () {
    needs(this, 'openssl');
    const { server } = peers();
    const address = `${HOST}:${await listen(server)}`;
    const output = await succeed('openssl', [
      's_client',
      '-connect',
      address,
      '-tls1_2',
      '-serverinfo',
      `${TYPE}`,
    ]);
    assert.ok(
      output.includes(
        `SERVERINFO FOR EXTENSION ${TYPE}-----\n${encode('server').toString('base64')}\n`,
      ),
      output,
    );
  });

  for (const maxVersion of VERSIONS) {
    it(`reads openssl s_server -serverinfo on ${maxVersion}`, async function () {
      needs(this, 'openssl');
      const context = CH | SH12 | CERT;
      const file = join(temporaryFolder(), 'serverinfo.pem');
      const body = Buffer.concat([
        Buffer.from([0, 0, context >> 8, context & 0xff]),
        encode('openssl'),
      ]);
      writeFileSync(
        file,
        `-----BEGIN SERVERINFOV2 FOR X-----\n${body.toString('base64')}\n-----END SERVERINFOV2 FOR X-----\n`,
      );
      const port = await freePort();
      const keys = ['-key', fixturePath('server-key.pem'), '-cert', fixturePath('server-cert.pem')];
      await start('openssl', [
        's_server',
        '-accept',
        `${HOST}:${port}`,
        ...keys,
        '-serverinfo',
        file,
      ]).printed(/ACCEPT/);
      const secureContext = clientContext({ maxVersion });
      register(secureContext, { context });
      const client = connect(port, { secureContext });
      await once(client, 'secureConnect');
      assert.deepEqual(
        [texts(client), messages(client)],
        [['openssl'], [maxVersion === 'TLSv1.2' ? SH12 : CERT]],
      );
    });
  }

  it('puts on the wire what tshark reads back', async function () {
    needs(this, 'tshark', 'text2pcap');
    const context = CH | EE;
    const { server, secureContext } = peers(
      { context, data: Buffer.from('cafe', 'hex') },
      { context, data: Buffer.from('c0ffee', 'hex') },
    );
    const { port, packets } = await tap(await listen(server));
    let keylog = '';
    assert.ifError(
      await greeted(connect(port, { secureContext }).on('keylog', (line) => (keylog += line))),
    );
    const rows = await dissect(
      packets,
      `tls.handshake.extension.type == ${TYPE}`,
      ['tls.handshake.extension.data'],
      keylog,
    );
    assert.deepEqual(
      rows.map(([data]) => data.split(',')[0]),
      ['c0ffee', 'cafe'],
    );
  });
});
