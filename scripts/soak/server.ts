// A server with every feature on. It runs in cluster workers and in worker threads.
import assert from 'node:assert/strict';
import { createPrivateKey, randomInt, sign } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import * as tlscraft from 'tlscraft';
import { CertificateAuthority, trustCertificates } from 'tlscraft/pki';
import { fixture, FIXTURES } from '../../examples/support/fixtures';
import { PIN, SOFTHSM_MODULE } from '../../examples/support/softhsm';
import { pick } from '../support/mutate';
import { EXTENSION, sometimesLater, type ServerFault } from './protocol';

function tokenOf(socket: tls.TLSSocket): string {
  const extensions = tlscraft.getClientHello(socket)?.extensions;
  return extensions?.find(({ type }) => type === EXTENSION.extensionType)?.data.toString() ?? '';
}

const hasFault = (socket: tls.TLSSocket, fault: ServerFault): boolean =>
  tokenOf(socket).startsWith(`${fault}:`);

function failIfAsked(socket: tls.TLSSocket, fault: ServerFault): void {
  if (hasFault(socket, fault))
    throw pick([new Error(fault), new tlscraft.TlsAlert('access_denied'), undefined]);
}

function keySources(): [
  key: () => Parameters<typeof tlscraft.usePrivateKey>[1],
  offload: boolean,
][] {
  const key = createPrivateKey(fixture('server-key.pem'));
  const signSync = ({ hash, data }: tlscraft.SignRequest): Buffer => sign(hash, data, key);
  const engine = tlscraft.loadEngine('pkcs11', { commands: { MODULE_PATH: SOFTHSM_MODULE } });
  const inToken = engine.loadPrivateKey('pkcs11:object=server', { pin: PIN });
  const direct = (): tlscraft.PrivateKey =>
    tlscraft.loadPkcs11(SOFTHSM_MODULE).loadPrivateKey('pkcs11:object=server', { pin: PIN });
  const fromProvider = (): tlscraft.PrivateKey =>
    tlscraft.loadProvider('default').loadPrivateKey(`${FIXTURES}/server-key.pem`);
  return [
    [() => tlscraft.createExternalKey({ publicKey: key, signSync }), false],
    [() => key, true],
    [() => inToken, true],
    [() => inToken, false],
    [direct, true],
    [direct, false],
    [fromProvider, true],
  ];
}

/** The SNI context whose signer misbehaves on request. */
function unreliableContext(): tls.SecureContext {
  const key = createPrivateKey(fixture('server-key.pem'));
  const context = tls.createSecureContext({ ca: fixture('ca-cert.pem') });
  const signer = async ({ hash, data, socket }: tlscraft.SignRequest): Promise<Buffer> => {
    const peer = socket as tls.TLSSocket;
    if (hasFault(peer, 'destroy')) peer.destroy();
    if (hasFault(peer, 'never')) await new Promise(() => {});
    await sleep(randomInt(5));
    failIfAsked(peer, 'reject');
    return sign(hash, data, key);
  };
  tlscraft.usePrivateKey(context, tlscraft.createExternalKey({ publicKey: key, sign: signer }), {
    cert: fixture('server-cert.pem'),
  });
  return context;
}

function addCallbacks(server: tls.Server): void {
  const parsed = new WeakMap<tls.TLSSocket, Buffer>();
  const steered = { ca: fixture('ca-cert.pem'), groups: ['P-384', 'X25519', 'P-256'] };
  tlscraft.onClientHello(server, ({ serverName }, socket) =>
    sometimesLater(() => {
      failIfAsked(socket, 'hello');
      if (serverName?.includes('steered')) tlscraft.configureConnection(socket, steered);
    }),
  );
  tlscraft.onHandshakeMessage(
    server,
    ({ name }, socket) => name === 'Finished' && failIfAsked(socket, 'trace'),
  );
  tlscraft.onVerifyCertificate(server, (_result, socket) =>
    hasFault(socket, 'unanswered')
      ? new Promise(() => {})
      : sometimesLater(() => failIfAsked(socket, 'verify')),
  );
  tlscraft.addCustomExtension(server, {
    ...EXTENSION,
    async parse(_type, _message, data, { socket }) {
      await sometimesLater(() => {});
      failIfAsked(socket, 'parse');
      parsed.set(socket, data);
    },
    add(_type, _message, { socket }) {
      failIfAsked(socket, 'add');
      return parsed.get(socket);
    },
  });
}

async function useAfterHandshake(socket: tls.TLSSocket): Promise<void> {
  if (tlscraft.getHandshake(socket).version === 0x304) {
    tlscraft.updateKeys(socket, { requestPeer: true });
    // Most clients do not offer it, and some vanish.
    await tlscraft
      .requestCertificate(socket)
      .catch(({ code }) => assert.notEqual(code, 'ERR_TLSCRAFT_OPENSSL'));
  }
  await nextTurn();
}

export async function startServer(): Promise<number> {
  const authority = await CertificateAuthority.create({
    certificate: fixture('ca-cert.pem'),
    signingKey: fixture('ca-key.pem'),
  });
  const mint = authority.sniCallback({ cacheSize: 20 });
  const unreliable = unreliableContext();
  // One set of ticket keys, so that sessions resume across rotations and processes.
  const options = {
    ca: fixture('stranger-cert.pem'),
    ecdhCurve: 'X25519:P-384:P-256',
    ticketKeys: Buffer.alloc(48, 1),
    sessionIdContext: 'soak',
  };
  const server = tls.createServer({
    ...options,
    requestCert: true,
    handshakeTimeout: 20_000,
    ALPNCallback: ({ protocols }) => protocols[0],
    SNICallback: (name, done) =>
      name.startsWith('minted')
        ? mint(name, done)
        : done(null, name.startsWith('async') ? unreliable : undefined),
  });
  server.on('tlsClientError', (_error, socket) => socket.destroy());
  server.on('secureConnection', (socket) => {
    const hello = tlscraft.getClientHello(socket);
    const answer = [
      tlscraft.getPeerExtensions(socket)[0]?.data,
      hello?.random.toString('hex'),
      hello?.ja4,
    ];
    socket.on('error', () => {}).resume();
    void useAfterHandshake(socket).then(() => socket.end(answer.join(' ')));
  });
  addCallbacks(server);
  authority.staple(server);
  trustCertificates(server, fixture('ca-cert.pem'));
  tlscraft.configureContext(server, { numTickets: 1, recordPadding: 64 });

  const sources = keySources();
  const rotate = async (): Promise<void> => {
    const [key, offload] = pick(sources);
    const { cert } = await authority.issue({
      altNames: ['localhost'],
      publicKey: fixture('server-key.pem'),
    });
    tlscraft.usePrivateKey(server, key(), { cert, offload });
    server.setSecureContext(options);
  };
  await rotate();
  setInterval(() => void rotate(), 300);
  setInterval(() => globalThis.gc?.(), 2000);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}
