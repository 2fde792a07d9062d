import assert from 'node:assert/strict';
import { join } from 'node:path';
import { fixturePath, temporaryFolder } from '../support/fixtures';
import { startNginx } from '../support/nginx';
import { needs, start, succeed, untilListening } from '../support/programs';
import { connect, freePort, HOST } from '../support/tls';
import { trace } from '../support/trace';
import { as, PROFILES } from './support';

const key = fixturePath('rsa-key.pem');
const cert = fixturePath('rsa-cert.pem');

/** Each starts a server for one version. With `retry`, it has only P-384. */
const servers = {
  nginx: (port, version, retry) =>
    startNginx(
      `ssl_certificate ${cert}; ssl_certificate_key ${key}; ssl_protocols ${version};
      ssl_session_cache shared:cache:1m; ${retry ? 'ssl_ecdh_curve secp384r1;' : ''} return 200;`,
      port,
    ),
  openssl(port, version, retry) {
    const only = version === 'TLSv1.2' ? '-tls1_2' : '-tls1_3';
    start('openssl', [
      's_server',
      '-accept',
      `${HOST}:${port}`,
      '-key',
      key,
      '-cert',
      cert,
      '-www',
      only,
      ...(retry ? ['-groups', 'P-384'] : []),
    ]);
  },
  async 'gnutls-serv'(port, version, retry) {
    const LD_PRELOAD = join(temporaryFolder(), 'loopback-only.so');
    await succeed('cc', ['-shared', '-fPIC', '-o', LD_PRELOAD, join(__dirname, 'loopback-only.c')]);
    const priority = `NORMAL:-VERS-ALL:+VERS-${version.replace('v', '')}${retry ? ':-GROUP-ALL:+GROUP-SECP384R1' : ''}`;
    start(
      'gnutls-serv',
      [
        '--http',
        '-a',
        '-p',
        `${port}`,
        '--x509keyfile',
        key,
        '--x509certfile',
        cert,
        '--priority',
        priority,
      ],
      { env: { LD_PRELOAD } },
    );
  },
  async java(port, version, retry) {
    const store = join(temporaryFolder(), 'server.p12');
    await succeed('openssl', [
      'pkcs12',
      '-export',
      '-inkey',
      key,
      '-in',
      cert,
      '-passout',
      'pass:secret',
      '-out',
      store,
    ]);
    const groups = retry ? ['-Djdk.tls.namedGroups=secp384r1'] : [];
    start('java', [
      '-XX:TieredStopAtLevel=1',
      ...groups,
      join(__dirname, 'Server.java'),
      `${port}`,
      store,
      version,
    ]);
  },
};

async function request(port, options) {
  const socket = connect(port, options);
  const result: any = { response: '' };
  socket.on('session', (session) => (result.session = session));
  socket.on('secureConnect', () =>
    Object.assign(result, { protocol: socket.getProtocol(), resumed: socket.isSessionReused() }),
  );
  socket.write('GET / HTTP/1.0\r\n\r\n');
  for await (const chunk of socket) result.response += chunk;
  return result;
}

describe('impersonate: other servers', () => {
  for (const [program, serve] of Object.entries(servers)) {
    for (const [version, retry] of [
      ['TLSv1.2', false],
      ['TLSv1.3', false],
      ['TLSv1.3', true],
    ] as const) {
      it(`each profile fetches and resumes from ${program} on ${version}${retry ? ' with a retry' : ''}`, async function () {
        needs(this, program, 'openssl', 'cc');
        const port = await freePort();
        await serve(port, version, retry);
        await untilListening(port);
        for (const profile of PROFILES) {
          const tlsOptions = as(profile);
          const { ladder } = trace(tlsOptions.secureContext);
          const first = await request(port, tlsOptions);
          const second = await request(port, { ...tlsOptions, session: first.session });
          for (const { response } of [first, second])
            assert.match(response, /^HTTP\/1.[01] 200/, profile);
          assert.deepEqual([profile, first.protocol, second.resumed], [profile, version, true]);
          if (retry) assert.match(ladder(), /HelloRetryRequest/);
        }
      });
    }
  }
});
