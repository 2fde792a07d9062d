import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { CertificateAuthority } from 'tlscraft/pki';
import { leafOf, keyOf, certOf } from '../pki/support';
import { ca, identity } from '../support/fixtures';
import { createServer, HOST, listen, VERSIONS } from '../support/tls';
import { shell } from './support';

/** Says each line of the script in answer to what the client sends, and then starts TLS. */
async function dialogue(greeting: string, ...replies: string[]) {
  const [secure, heard] = [createServer(), [] as string[]];
  const server = net.createServer((socket) => {
    const left = [...replies];
    socket.on('error', () => {}).write(greeting);
    socket.on('data', function answer(bytes) {
      heard.push(bytes.toString('latin1'));
      socket.write(left.shift()!);
      if (left.length === 0) secure.emit('connection', socket.off('data', answer));
    });
  });
  return { heard, line: `connect localhost:${await listen(server)} --ca ca --starttls` };
}

describe('tlscraft connect: what was agreed', () => {
  for (const maxVersion of VERSIONS) {
    it(`shows the group, the scheme, the chain, the staple and resumption on ${maxVersion}`, async () => {
      const authority = await CertificateAuthority.create({
        certificate: identity('intermediate').cert,
        signingKey: keyOf('intermediate'),
      });
      const { cert, key } = await authority.issue({
        altNames: ['localhost'],
        subject: { commonName: 'a\x1b[2J' },
      });
      const server = createServer({
        cert,
        key,
        maxVersion,
        ecdhCurve: 'P-256',
        ALPNProtocols: ['b'],
      });
      authority.staple(server);
      const [{ json, ok }, line] = [
        shell({ ca }),
        `connect localhost:${await listen(server)} --ca ca --alpn a,b`,
      ];
      const report = await json(`${line} --resume`);
      assert.deepEqual(report, {
        ...report,
        protocol: maxVersion,
        group: 'secp256r1',
        signatureScheme: 'ecdsa_secp256r1_sha256',
        alpn: 'b',
        resumption: 'resumed',
        ech: 'none',
      });
      assert.equal(report.chain[1].sha256, certOf('intermediate').fingerprint256);
      assert.match(report.staple, /^good, until 2/);
      const types = report.messages
        .find(({ name }) => name === 'ServerHello')
        .extensions.map(({ type }) => type);
      const suite = {
        TLS_AES_256_GCM_SHA384: 4866,
        TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256: 49195,
      }[report.cipher];
      assert.equal(
        report.ja3s,
        createHash('md5')
          .update(`771,${suite},${types.join('-')}`)
          .digest('hex'),
      );
      assert.match(
        await ok(line),
        /server_name \(0\) +localhost.*negotiation \(16\) +a b.*^0 +commonName=a\\u001b.*Resumption +offered/ms,
      );
    });
  }

  it('gives advice that fits the fault', async () => {
    const [issuing, DAY] = [{ issuer: certOf('ca'), signingKey: keyOf('ca') }, 86_400_000];
    const issued = async (options) => ({ cert: String(await leafOf(issuing, options)) });
    for (const [keys, flags, advice] of [
      [identity('stranger'), '', /self-signed/],
      [{ cert: identity().cert + ca }, '', /Its root, .*test root, is not trusted/],
      [
        { ...identity('chained'), cert: String(certOf('chained')) },
        '--ca ca',
        /does not send the certificate of .*intermediate/,
      ],
      [identity('chained'), '', /leads to .*test root/],
      [await issued({ notAfter: new Date(Date.now() - 1000) }), '--ca ca', /expired on/],
      [await issued({ notBefore: new Date(Date.now() + DAY) }), '--ca ca', /clock/],
      [await issued({ altNames: ['other.test'] }), '--ca ca', /for DNS:other.test.*--servername/],
    ] as const) {
      const output = await shell({ ca }).fails(
        `connect localhost:${await listen(createServer(keys))} ${flags}`,
        1,
        /./,
      );
      assert.match(/^Advice +(.*)/m.exec(output)![1], advice);
    }
  });

  it('points out a port without TLS, a server that hangs up, and a missing staple', async () => {
    const { ok, fails } = shell({ ca });
    const plain = await listen(
      net.createServer((socket) => socket.on('error', () => {}).write('220 mail ready\r\n')),
    );
    assert.match(await fails(`connect ${HOST}:${plain}`, 1, /./), /give --starttls/);
    const cert = String(
      await leafOf({ issuer: certOf('ca'), signingKey: keyOf('ca') }, { mustStaple: true }),
    );
    const strict = await listen(
      tls.createServer({ ...identity(), cert }, (socket) => socket.on('error', () => {}).end()),
    );
    assert.match(
      await ok(`connect localhost:${strict} --ca ca`),
      /MISSING, although.*closed the connection at once/s,
    );
  });

  it('starts TLS within SMTP, IMAP and PostgreSQL', async () => {
    for (const [protocol, script, expected] of [
      [
        'smtp',
        ['220-a\r\n220 b\r\n', '250-a\r\n250 STARTTLS\r\n', '220 go\r\n'],
        ['EHLO localhost\r\n', 'STARTTLS\r\n'],
      ],
      ['imap', ['* OK ready\r\n', '* NOTE\r\na OK go\r\n'], ['a STARTTLS\r\n']],
      ['postgres', ['', 'S'], ['\0\0\0\b\x04\xd2\x16/']],
    ] as [string, [string, ...string[]], string[]][]) {
      const { line, heard } = await dialogue(...script);
      const { authorized, resumption } = await shell({ ca }).json(`${line} ${protocol} --resume`);
      assert.deepEqual(
        [authorized, resumption, heard],
        [true, 'resumed', [...expected, ...expected]],
      );
    }
  });

  it('says why a server did not start TLS', async () => {
    const { fails } = shell({ ca });
    for (const [protocol, script, message] of [
      ['smtp', ['220 a\r\n', '250 a\r\n', '454 no\x1b[2J\r\n'], /It said: 454 no\\u001b/],
      ['imap', ['* OK\r\n', 'a OK\r\n* INJECTED\r\n'], /more than its reply/],
      ['postgres', ['', 'N'], /does not start TLS/],
      ['smtp', ['220-more\r\n'.repeat(20_000)], /more than 65536/],
      ['imap --timeout 1', [''], /within 1 s/],
    ] as [string, [string, ...string[]], RegExp][])
      await fails(`${(await dialogue(...script)).line} ${protocol}`, 1, message);
    const closing = await listen(net.createServer((socket) => socket.end()));
    await fails(`connect ${HOST}:${closing} --starttls smtp`, 1, /closed the connection/);
  });
});
