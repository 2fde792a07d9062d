import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import {
  getClientHello,
  listProfiles,
  onHandshakeMessage,
  onVerifyCertificate,
  type HandshakeMessage,
  type VerificationResult,
} from '../../index';
import { keysOf } from '../../pki/oids';
import { usageError, type Command } from '../command';
import { HELD_KEY_OPTIONS, PASSWORD_OPTION } from '../key-sources';
import { report } from '../output';
import { makeClient } from './context';
import { drawLadder, toRungs } from './ladder';
import { visit } from './session';
import { STARTTLS } from './starttls';
import { drawSummary, summarize } from './summary';

/** A server can send tickets without end. */
const MAX_MESSAGES = 200;

function parseAddress(text: string, usualPort: number): { host: string; port: number } {
  const [, bracketed, plain = '', port = usualPort] =
    /^(?:https:\/\/)?(?:\[([\da-f:.]+)\]|([^:/\s]+))(?::(\d{1,5}))?\/?$/i.exec(text) ?? [];
  const host = bracketed ?? domainToASCII(plain);
  if (!host || Number(port) < 1 || Number(port) > 65535)
    throw usageError('The address must be HOST:PORT, or [IPV6]:PORT');
  return { host, port: Number(port) };
}

export const connect: Command = {
  name: 'connect',
  operands: ['HOST:PORT'],
  summary: 'Make a handshake, draw its messages, and say what was agreed',
  options: {
    profile: {
      value: 'NAME|FILE',
      help: `Send the hello of ${listProfiles().slice(0, 3).join(', ')}, or of a saved spec`,
    },
    exact: { help: "Send the profile's offers even where this Node cannot honour them" },
    extension: { value: 'TYPE=HEX', repeats: true, help: 'Add a custom extension' },
    servername: { value: 'NAME', help: 'The default is HOST' },
    starttls: { value: 'PROTOCOL', help: 'Start TLS within smtp, imap or postgres' },
    resume: { help: 'Connect once more, to see whether the session resumes' },
    ech: { value: 'BASE64', help: "Hide the name with the ech value of the host's HTTPS record" },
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
    'connect mail.example.com:587 --starttls smtp',
  ],
  async run(args) {
    const starttls = args.choice('starttls', keysOf(STARTTLS));
    const address = parseAddress(
      args.operands[0] as string,
      starttls ? STARTTLS[starttls].port : 443,
    );
    const seconds = args.integer('timeout', 1, 3600) ?? 10;
    const { tlsOptions, unsupported } = await makeClient(args);
    const messages: HandshakeMessage[] = [];
    let verification: VerificationResult | undefined;
    const watchers = [
      onHandshakeMessage(
        tlsOptions.secureContext,
        (message) => messages.length < MAX_MESSAGES && messages.push(message),
      ),
      onVerifyCertificate(tlsOptions.secureContext, (result) => void (verification = result)),
    ];
    const protocols = args.text('alpn')?.split(',').filter(Boolean);
    const options = {
      ...address,
      ...tlsOptions,
      ...(protocols && { ALPNProtocols: protocols }),
      servername: args.text('servername') ?? (isIP(address.host) ? undefined : address.host),
      rejectUnauthorized: !args.flag('insecure'),
      starttls,
      seconds,
    };
    const first = await visit(options);
    const { error, socket, ticket } = first;
    for (const watcher of watchers) watcher.remove();
    const second =
      args.flag('resume') && ticket && !error
        ? await visit({ ...options, session: ticket })
        : undefined;

    const [rungs, summary, ja4] = [
      toRungs(messages),
      summarize(first, second, verification),
      socket && getClientHello(socket)?.ja4,
    ];
    const differences = unsupported
      .filter(({ effect }) => effect !== 'advertised-only')
      .map(({ kind, id, effect }) => `${kind} ${id} ${effect}`);
    const lines = [
      ...drawLadder(rungs),
      [],
      ...drawSummary(summary, { 'Our JA4': ja4, Differences: differences.join(', ') }),
    ];
    report(
      args,
      { ok: !error, ...summary, ja4, unsupported, messages: rungs },
      rungs.length > 0 ? lines : [],
    );
    if (error) throw error;
  },
};
