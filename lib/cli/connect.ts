import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import * as tls from 'node:tls';
import { domainToASCII } from 'node:url';
import { asWindows1252, decodeText } from '../base/text';
import { MESSAGE_NAMES } from '../extensions/constants';
import {
  addCustomExtension,
  getClientHello,
  impersonate,
  listProfiles,
  onHandshakeMessage,
  usePrivateKey,
  type HandshakeMessage,
  type HelloSpec,
  type Impersonation,
  type PrivateKey,
} from '../index';
import { CliError, EXIT, usageError, type Arguments, type Command } from './command';
import { readInput } from './files';
import {
  HELD_KEY_OPTIONS,
  loadHeldKey,
  PASSWORD_OPTION,
  readIdentity,
  readKeyFile,
} from './key-sources';
import { drawLadder, toRungs } from './ladder';
import { fields, report, type Line } from './output';

/** Tickets, and a TLS 1.3 server's refusal of a client, come after the handshake. */
const LINGER_MILLISECONDS = 3000;
/** A server can send tickets without end. */
const MAX_MESSAGES = 200;

function parseAddress(text: string): { host: string; port: number } {
  const [, bracketed, plain = '', port = '443'] =
    /^(?:https:\/\/)?(?:\[([\da-f:.]+)\]|([^:/\s]+))(?::(\d{1,5}))?\/?$/i.exec(text) ?? [];
  const host = bracketed ?? domainToASCII(plain);
  if (!host || Number(port) < 1 || Number(port) > 65535)
    throw usageError('The address must be HOST:PORT, or [IPV6]:PORT');
  return { host, port: Number(port) };
}

async function readProfile(nameOrPath: string): Promise<string | HelloSpec> {
  if (listProfiles().includes(nameOrPath) || !existsSync(nameOrPath)) return nameOrPath;
  const text = decodeText(await readInput(nameOrPath), asWindows1252);
  try {
    return { ...(JSON.parse(text) as HelloSpec) };
  } catch {
    // The parser's message would quote the file, which may be a key given by mistake.
    throw new CliError(EXIT.file, `${nameOrPath} is not valid JSON`);
  }
}

async function makeContext(
  args: Arguments,
  cert: string | undefined,
): Promise<
  Omit<Impersonation, 'tlsOptions'> & { tlsOptions: { secureContext: tls.SecureContext } }
> {
  const [caFile, identityFile, profile] = [
    args.text('ca'),
    args.text('identity'),
    args.text('profile'),
  ];
  const version = args.choice('tls', ['1.2', '1.3']);
  const options: tls.SecureContextOptions = {
    cert,
    ...(version && { minVersion: `TLSv${version}`, maxVersion: `TLSv${version}` }),
    ...(caFile !== undefined && { ca: (await readKeyFile(args, caFile)).certificates.map(String) }),
    ...(identityFile !== undefined && (await readIdentity(args, identityFile))),
  };
  if (profile === undefined)
    return { tlsOptions: { secureContext: tls.createSecureContext(options) }, unsupported: [] };
  return impersonate(await readProfile(profile), { ...options, exact: args.flag('exact') });
}

async function readHeldIdentity(
  args: Arguments,
): Promise<{ key: PrivateKey; cert: string } | undefined> {
  const [held, certFile] = [await loadHeldKey(args), args.text('cert')];
  if (!held && certFile !== undefined)
    throw usageError('--cert goes with --engine or --pkcs11. For a key in a file, use --identity');
  if (!held) return undefined;
  const chain =
    certFile === undefined
      ? [held.loadCertificate()]
      : (await readKeyFile(args, certFile)).certificates;
  return { key: held.key, cert: chain.join('') };
}

function addExtensions(args: Arguments, context: tls.SecureContext): void {
  const anyMessage = [...MESSAGE_NAMES.keys()].reduce((mask, flag) => mask | flag);
  for (const [type, hex = ''] of args.pairs('extension')) {
    if (!/^(\d+|0x[\da-f]+)$/i.test(type) || !/^([\da-f]{2})*$/i.test(hex))
      throw usageError('--extension must be TYPE=HEX, such as 0xff50=c0ffee');
    addCustomExtension(context, {
      extensionType: Number(type),
      context: anyMessage,
      data: Buffer.from(hex, 'hex'),
    });
  }
}

/** Not by getPeerX509Certificate, which in Node 20 leaks the issuers. */
function peerSubject(socket: tls.TLSSocket): string | undefined {
  const raw = socket.getPeerCertificate()?.raw;
  return raw && new X509Certificate(raw).subject?.replaceAll('\n', ', ');
}

function describeSession(socket: tls.TLSSocket) {
  return {
    protocol: socket.getProtocol() ?? undefined,
    cipher: socket.getCipher().standardName,
    alpn: socket.alpnProtocol || undefined,
    subject: peerSubject(socket),
    authorized: socket.authorized,
    authorizationError: socket.authorized ? undefined : String(socket.authorizationError),
  };
}

function handshake(
  socket: tls.TLSSocket,
  seconds: number,
): Promise<{ session?: ReturnType<typeof describeSession>; error?: Error }> {
  return new Promise((resolve) => {
    const outcome: Awaited<ReturnType<typeof handshake>> = {};
    let timer = setTimeout(
      () => socket.destroy(new Error(`No handshake within ${seconds} s`)),
      seconds * 1000,
    );
    const leave = (): void => void setTimeout(() => socket.end(), 100).unref();
    socket.on('secureConnect', () => {
      outcome.session = describeSession(socket);
      clearTimeout(timer);
      timer = setTimeout(() => socket.destroy(), LINGER_MILLISECONDS);
      if (outcome.session.protocol !== 'TLSv1.3') leave();
    });
    // On TLS 1.3 the server judges us last. A goodbye before that could turn its alert into a reset.
    socket.once('session', leave).once('data', leave);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      // Many servers answer our goodbye with a reset.
      if (!socket.writableEnded || error.code?.startsWith('ERR_SSL')) outcome.error ??= error;
      socket.destroy();
    });
    socket.resume().on('close', () => {
      clearTimeout(timer);
      resolve(outcome);
    });
  });
}

export const connect: Command = {
  name: 'connect',
  operands: ['HOST:PORT'],
  summary: 'Make a handshake, and draw its messages',
  options: {
    profile: {
      value: 'NAME|FILE',
      help: `Send the hello of ${listProfiles().slice(0, 3).join(', ')}, or of a saved spec`,
    },
    exact: { help: "Send the profile's offers even where this Node cannot honour them" },
    extension: { value: 'TYPE=HEX', repeats: true, help: 'Add a custom extension' },
    servername: { value: 'NAME', help: 'The default is HOST' },
    alpn: { value: 'LIST', help: 'Protocols, such as h2,http/1.1' },
    tls: { value: '1.2|1.3', help: 'Use only this version' },
    ca: { value: 'FILE', help: "Trust these roots, and not Node's" },
    insecure: { help: 'Go on if the certificate is not valid' },
    timeout: { value: 'SECONDS', help: 'The default is 10' },
    identity: { value: 'FILE', help: 'A client key and certificate, in any format' },
    ...PASSWORD_OPTION,
    ...HELD_KEY_OPTIONS,
    cert: {
      value: 'FILE',
      help: 'The certificate of --key-id. The default is the one with its id',
    },
  },
  examples: [
    'connect localhost:8443 --ca ca/ca.pem --identity alice.p12',
    'connect example.com:443 --profile chrome --extension 0xff50=c0ffee',
  ],
  async run(args) {
    const address = parseAddress(args.operands[0] as string);
    const seconds = args.integer('timeout', 1, 3600) ?? 10;
    const inEngine = await readHeldIdentity(args);
    const { tlsOptions, unsupported } = await makeContext(args, inEngine?.cert);
    addExtensions(args, tlsOptions.secureContext);
    if (inEngine) usePrivateKey(tlsOptions.secureContext, inEngine.key, { cert: inEngine.cert });
    const messages: HandshakeMessage[] = [];
    onHandshakeMessage(
      tlsOptions.secureContext,
      (message) => messages.length < MAX_MESSAGES && messages.push(message),
    );
    const protocols = args.text('alpn')?.split(',').filter(Boolean);
    const socket = tls.connect({
      ...address,
      ...tlsOptions,
      ...(protocols && { ALPNProtocols: protocols }),
      servername: args.text('servername') ?? (isIP(address.host) ? undefined : address.host),
      rejectUnauthorized: !args.flag('insecure'),
    });
    const { session, error } = await handshake(socket, seconds);

    const rungs = toRungs(messages);
    const ja4 = getClientHello(socket)?.ja4;
    const verdict =
      session && (session.authorized ? 'valid' : `NOT VALID: ${session.authorizationError}`);
    const differences = unsupported
      .filter(({ effect }) => effect !== 'advertised-only')
      .map(({ kind, id, effect }) => `${kind} ${id} ${effect}`);
    const summary = fields({
      Protocol: session?.protocol,
      Cipher: session?.cipher,
      ALPN: session?.alpn,
      Server: session?.subject,
      Certificate: verdict,
      'Our JA4': ja4,
      Differences: differences.join(', '),
    });
    const lines: Line[] = rungs.length > 0 ? [...drawLadder(rungs), [], ...summary] : [];
    report(args, { ok: !error, ...session, ja4, unsupported, messages: rungs }, lines);
    if (error) throw error;
  },
};
