// The ways to run a server and its client. The two sides are in different processes.
import { createPrivateKey, sign, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createRequire } from 'node:module';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import * as tls from 'node:tls';
import type * as tlscraft from 'tlscraft';

export interface Variant {
  server?(): tls.Server | Promise<tls.Server>;
  client?(): tls.ConnectionOptions;
  /** In place of `client`, for options that no two connections share. */
  eachConnection?(): tls.ConnectionOptions;
}

// Loaded on demand, so that a stock process holds none of it.
const load = createRequire(__filename);
let loaded: typeof tlscraft | undefined;
const ours = (): typeof tlscraft => (loaded ??= load('tlscraft') as typeof tlscraft);

const fixture = (name: string): string => readFileSync(`test/fixtures/${name}`, 'utf8');
export const identity = (name = 'server') => ({
  key: fixture(`${name}-key.pem`),
  cert: fixture(`${name}-cert.pem`),
});
const ca = fixture('ca-cert.pem');

/** Defaults differ between builds of Node, so every run names its own. */
const COMMON = { ecdhCurve: 'X25519', ciphers: 'TLS_AES_128_GCM_SHA256' };

export function stockServer(options: tls.TlsOptions = identity()): tls.Server {
  return tls.createServer({ ...COMMON, ...options });
}

export function stockClient(options?: tls.SecureContextOptions): {
  secureContext: tls.SecureContext;
} {
  return { secureContext: tls.createSecureContext({ ...COMMON, ca, ...options }) };
}

type ExtensionOptions = Partial<tlscraft.CustomExtensionOptions>;
const data = Buffer.alloc(32, 1);

function extend(target: tlscraft.Target, options: ExtensionOptions): void {
  const { addCustomExtension, constants } = ours();
  const context = constants.SSL_EXT_CLIENT_HELLO | constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS;
  addCustomExtension(target, { extensionType: 0xff50, context, ...options });
}

function onBothSides(options: ExtensionOptions, elsewhere = false): Variant {
  return {
    server() {
      const server = stockServer();
      extend(elsewhere ? stockServer() : server, options);
      return server;
    },
    client() {
      const client = stockClient();
      extend((elsewhere ? stockClient() : client).secureContext, options);
      return client;
    },
  };
}

export async function churnContexts(): Promise<void> {
  for (let made = 0; made < 10_000; made++) {
    const { secureContext } = stockClient();
    const ballast = Buffer.alloc(4096, 1);
    extend(secureContext, { add: () => (secureContext.context ? ballast : null) });
    if (made % 500 === 0) globalThis.gc?.();
    await turn();
  }
}

export function checkFingerprint(ja4: string | undefined): void {
  if (!ja4?.startsWith('t13')) throw new Error('No fingerprint');
}

function listening(listener: () => unknown): Variant {
  return {
    server() {
      const server = stockServer();
      ours().onClientHello(server, listener);
      return server;
    },
  };
}

const { cert, key: pem } = identity();
const key = createPrivateKey(pem);
const large = identity('rsa4096');
const signNow = ({ hash, data }: tlscraft.SignRequest): Buffer => sign(hash, data, key);

function servedBy(
  makeKey: () => tlscraft.PrivateKey | KeyObject,
  options = { cert, offload: false },
): Variant {
  return {
    server() {
      const server = stockServer({});
      ours().usePrivateKey(server, makeKey(), options);
      return server;
    },
  };
}

function inSoftHsm(way: 'engine' | 'direct'): tlscraft.PrivateKey {
  const { createToken, PIN, SOFTHSM_MODULE } = load(
    '../../examples/support/softhsm',
  ) as typeof import('../../examples/support/softhsm');
  createToken('test/fixtures', ['server']);
  const uri = 'pkcs11:object=server';
  if (way === 'direct')
    return ours().loadPkcs11(SOFTHSM_MODULE).loadPrivateKey(uri, { pin: PIN, sessions: 1 });
  return ours()
    .loadEngine('pkcs11', { commands: { MODULE_PATH: SOFTHSM_MODULE } })
    .loadPrivateKey(uri, { pin: PIN });
}

/** The tests' module, with 20 ms for each signature and 16 sessions. */
function inSlowToken(sessions: number): tlscraft.PrivateKey {
  const { buildFakeModule, FakeToken } = load(
    '../../scripts/support/fake-token',
  ) as typeof import('../../scripts/support/fake-token');
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-token-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const token = new FakeToken(buildFakeModule(), folder, identity('server').key, {
    delay: 20,
    limit: 16,
  });
  return ours()
    .loadPkcs11(token.path, token.options)
    .loadPrivateKey('pkcs11:', { pin: '1234', sessions });
}

const externalKey = (signer: Partial<tlscraft.ExternalKeyOptions>): Variant =>
  servedBy(() => ours().createExternalKey({ publicKey: cert, ...signer }));

/** A stock client that makes the key shares that Chrome's profile makes on this Node. */
function stockLikeChrome(): tls.ConnectionOptions {
  const hasHybrid = process.versions.openssl.localeCompare('3.5', 'en', { numeric: true }) >= 0;
  const ecdhCurve = hasHybrid ? '*X25519MLKEM768:*X25519:P-256:P-384' : 'X25519:P-256:P-384';
  return { ...stockClient({ ecdhCurve }), ALPNProtocols: ['h2', 'http/1.1'] };
}

function minting(nameOf: (connection: number) => string): Variant {
  let connections = 0;
  let client: tls.ConnectionOptions | undefined;
  return {
    async server() {
      const { cert: certificate, key: signingKey } = identity('ca');
      const { CertificateAuthority } = load('tlscraft/pki') as typeof import('tlscraft/pki');
      const authority = await CertificateAuthority.create({ certificate, signingKey });
      return stockServer({ SNICallback: authority.sniCallback() });
    },
    eachConnection: () => ({ ...(client ??= stockClient()), servername: nameOf(connections++) }),
  };
}

let mirrored: tlscraft.ClientHello | undefined;

export const VARIANTS = {
  stock: {},
  static: onBothSides({ data }),
  callbacks: onBothSides({ add: () => data, parse: (_type, _context, got) => got.equals(data) }),
  untouched: onBothSides({ data }, true),
  promptListener: listening(() => {}),
  slowListener: listening(() => sleep(50)),
  ja4: {
    server() {
      const { getClientHello, trackClientHellos } = ours();
      const server = stockServer();
      trackClientHellos(server);
      return server.on('secureConnection', (socket) =>
        checkFingerprint(getClientHello(socket)?.ja4),
      );
    },
  },
  peerJa4: {
    server: () =>
      (load('read-tls-client-hello') as typeof import('read-tls-client-hello'))
        .trackClientHellos(stockServer())
        .on('secureConnection', (socket: tls.TLSSocket) =>
          checkFingerprint(socket.tlsClientHello?.ja4),
        ),
  },
  stockLikeChrome: { client: stockLikeChrome },
  chrome: { client: () => ours().impersonate('chrome', { ca }).tlsOptions },
  stockProxy: { eachConnection: stockLikeChrome },
  proxy: {
    eachConnection() {
      mirrored ??= ours().parseClientHello(Buffer.from(process.env.BENCH_HELLO ?? '', 'hex'));
      return ours().impersonate(mirrored, { ca }).tlsOptions;
    },
  },
  softhsm: servedBy(() => inSoftHsm('engine')),
  softhsmOffloaded: servedBy(() => inSoftHsm('engine'), { cert, offload: true }),
  direct: servedBy(() => inSoftHsm('direct'), { cert, offload: false }),
  directOffloaded: servedBy(() => inSoftHsm('direct'), { cert, offload: true }),
  slowTokenOneSession: servedBy(() => inSlowToken(1), { cert, offload: true }),
  slowToken: servedBy(() => inSlowToken(16), { cert, offload: true }),
  signSync: externalKey({ signSync: signNow }),
  promptSigner: externalKey({ sign: async (request) => signNow(request) }),
  slowSigner: externalKey({ sign: (request) => sleep(50, request).then(signNow) }),
  cachedHost: minting(() => 'a.example.test'),
  freshHost: minting((connection) => `h${connection}.example.test`),
  stockLarge: { server: () => stockServer(large) },
  offload: servedBy(() => createPrivateKey(large.key), { cert: large.cert, offload: true }),
} satisfies Record<string, Variant>;

export type VariantName = keyof typeof VARIANTS;
