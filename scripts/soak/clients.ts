// Clients, good and bad. A wrong answer throws, which ends the run.
import assert from 'node:assert/strict';
import { createPrivateKey, randomInt, randomUUID } from 'node:crypto';
import * as net from 'node:net';
import * as tls from 'node:tls';
import * as tlscraft from 'tlscraft';
import { verifyOcspStaples } from 'tlscraft/pki';
import { fixture } from '../../examples/support/fixtures';
import { toRecords } from '../../lib/wire/records';
import { mutate, pick } from '../support/mutate';
import type { BoringSsl } from './boringssl';
import { fetchFrom } from './http';
import { EXTENSION, SERVER_FAULTS, sometimesLater, type Ports, type Tally } from './protocol';

const HOST = '127.0.0.1';

interface Script {
  token: string;
  /** Called at each handshake message. */
  onMessage?: (socket: tls.TLSSocket) => void;
}

const scripts = new WeakMap<tls.TLSSocket, Script>();
const sessions = new Map<string, Buffer>();
let profiles: tls.ConnectionOptions[] = [];
let sampleHello: Buffer | undefined;

function makeProfiles(): tls.ConnectionOptions[] {
  const ca = fixture('ca-cert.pem');
  const cert = fixture('client-cert.pem');
  const key = createPrivateKey(fixture('client-key.pem'));
  const profiles = [
    ...['chrome', 'firefox', 'safari'].map(
      (name) => tlscraft.impersonate(name, { ca, cert }).tlsOptions,
    ),
    tlscraft.impersonate('chrome', { ca, cert, maxVersion: 'TLSv1.2' }).tlsOptions,
    // The server has no P-521, so this one gets a HelloRetryRequest.
    { secureContext: tls.createSecureContext({ ca, ecdhCurve: 'P-521:X25519:P-256' }) },
  ];
  for (const [index, { secureContext }] of profiles.entries()) {
    tlscraft.usePrivateKey(secureContext, key, {
      cert,
      offload: index % 2 === 1,
    });
    tlscraft.addCustomExtension(secureContext, {
      ...EXTENSION,
      add: (_type, _message, { socket }) => Buffer.from(scripts.get(socket)?.token ?? ''),
    });
    tlscraft.configureContext(secureContext, { postHandshakeAuth: index === profiles.length - 1 });
    verifyOcspStaples(secureContext, { resume: true });
    tlscraft.onVerifyCertificate(secureContext, () => sometimesLater(() => {}));
    tlscraft.onHandshakeMessage(secureContext, (_message, socket) =>
      scripts.get(socket)?.onMessage?.(socket),
    );
  }
  return profiles;
}

const closed = (socket: net.Socket): Promise<unknown> =>
  new Promise((resolve) => socket.on('close', resolve));
const anyHost = (): string =>
  pick([
    'localhost',
    'localhost',
    'async-steered.example.test',
    'async.example.test',
    `minted${randomInt(25)}.example.test`,
  ]);

async function visit(
  port: number,
  servername: string,
  script: Script,
  resume = false,
): Promise<{ reply: string; outcome: string }> {
  const index = randomInt(profiles.length);
  const place = `${index} ${servername}`;
  const socket = tls.connect({
    port,
    host: HOST,
    servername,
    ...profiles[index],
    session: resume ? sessions.get(place) : undefined,
  });
  scripts.set(socket.setNoDelay(), script);
  const result = { reply: '', outcome: 'closed' };
  socket.on('session', (session) => resume && sessions.set(place, session));
  socket.on(
    'secureConnect',
    () => (result.outcome = socket.isSessionReused() ? 'resumed' : 'completed'),
  );
  socket.on('data', (data) => (result.reply += data));
  socket.on('error', (error) => (socket.destroy(), (result.outcome = String(error))));
  if (/^(never|unanswered):/.test(script.token)) setTimeout(() => socket.destroy(), 100);
  await closed(socket);
  if (result.reply) {
    const hello = tlscraft.getClientHello(socket);
    assert.equal(result.reply, [script.token, hello?.random.toString('hex'), hello?.ja4].join(' '));
    assert.equal(
      String(tlscraft.getPeerExtensions(socket)[0]?.data),
      script.token,
      `${place}, ${result.outcome}`,
    );
    sampleHello = hello?.raw;
  }
  return result;
}

function atSomeMessage(action: (socket: tls.TLSSocket) => void): Script {
  let left = randomInt(11);
  return { token: randomUUID(), onMessage: (socket) => left-- === 0 && action(socket) };
}

async function sendRaw(port: number, bytes: Buffer, milliseconds: number): Promise<void> {
  const socket = net.connect(port, HOST).on('error', () => {});
  socket.resume().write(bytes);
  setTimeout(() => socket.destroy(), milliseconds);
  await closed(socket);
}

const helloRecords = (): Buffer => toRecords(sampleHello ?? Buffer.alloc(4, 1));

async function behave(port: number): Promise<string> {
  const { reply, outcome } = await visit(
    port,
    anyHost(),
    { token: randomUUID() },
    randomInt(3) === 0,
  );
  assert.ok(reply, `A good client got no reply: ${outcome}`);
  return outcome;
}

const MISBEHAVIOURS: Record<string, (port: number) => Promise<unknown>> = {
  vanished: (port) =>
    visit(
      port,
      anyHost(),
      atSomeMessage((socket) => socket.destroy()),
    ),
  'vanished a moment later': (port) =>
    visit(
      port,
      anyHost(),
      atSomeMessage((socket) => setTimeout(() => socket.destroy(), randomInt(4))),
    ),
  'threw in a callback': (port) =>
    visit(
      port,
      anyHost(),
      atSomeMessage(() => assert.fail('on purpose')),
    ),
  stalled: (port) => sendRaw(port, helloRecords().subarray(0, randomInt(2500)), 200),
  'sent a damaged hello': (port) => sendRaw(port, mutate(helloRecords()), 30),
  async 'made the server fail'(port) {
    const fault = pick(SERVER_FAULTS);
    const { reply } = await visit(port, 'async.example.test', {
      token: `${fault}:${randomUUID()}`,
    });
    assert.equal(reply, '', `The server answered despite its fault in ${fault}`);
  },
};

/** Runs `count` connections, a quarter of them bad, and adds their outcomes to `tally`. */
export async function runClients(
  { ports, boringSsl }: { ports: Ports[]; boringSsl: BoringSsl },
  count: number,
  tally: Tally,
): Promise<void> {
  if (profiles.length === 0) profiles = makeProfiles();
  const lane = async (): Promise<void> => {
    while (count-- > 0) {
      const [name, misbehave] = pick(Object.entries(MISBEHAVIOURS));
      const { tls: port, http } = pick(ports);
      const good =
        [() => boringSsl.visit(), () => fetchFrom(http)][randomInt(10)] ?? (() => behave(port));
      const outcome = await (randomInt(4) > 0 ? good() : misbehave(port).then(() => name));
      tally[outcome] = (tally[outcome] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: 32 }, lane));
}
