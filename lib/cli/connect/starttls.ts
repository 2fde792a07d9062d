// The plain-text dialogues that come before TLS in some protocols.
import { on } from 'node:events';
import type { Socket } from 'node:net';
import { CliError, EXIT } from '../command';

interface Step {
  send: string;
  /** Matches once the reply is whole, with its deciding line as the first group. */
  whole: RegExp;
  agreed: RegExp;
}

const SMTP_REPLY = /(?:^|\n)(\d{3}(?: [^\n]*|\r)?)\n/;

export const STARTTLS = {
  smtp: {
    port: 25,
    steps: [
      { send: '', whole: SMTP_REPLY, agreed: /^220/ },
      { send: 'EHLO localhost\r\n', whole: SMTP_REPLY, agreed: /^250/ },
      { send: 'STARTTLS\r\n', whole: SMTP_REPLY, agreed: /^220/ },
    ],
  },
  imap: {
    port: 143,
    steps: [
      { send: '', whole: /^([^\n]*)\n/, agreed: /^\* OK/i },
      { send: 'a STARTTLS\r\n', whole: /(?:^|\n)(a [^\n]*)\n/, agreed: /^a OK/i },
    ],
  },
  // An SSLRequest: its length, and the number 80877103.
  postgres: {
    port: 5432,
    steps: [{ send: '\0\0\0\x08\x04\xd2\x16\x2f', whole: /^([^])/, agreed: /^S/ }],
  },
} satisfies Record<string, { port: number; steps: Step[] }>;

export type Protocol = keyof typeof STARTTLS;

const MAX_REPLY = 65_536;

const failed = (problem: string): CliError => new CliError(EXIT.failed, `The server ${problem}`);

/** False while the reply is not whole. */
function hasAgreed(reply: string, { whole, agreed }: Step): boolean {
  const match = whole.exec(reply);
  if (!match) return false;
  const [matched, line = ''] = match;
  if (!agreed.test(line)) throw failed(`does not start TLS. It said: ${line.trim().slice(0, 200)}`);
  // Those bytes could be anyone's, and must not pass for part of the next reply.
  if (match.index + matched.length < reply.length)
    throw failed('sent more than its reply before TLS');
  return true;
}

export async function startTls(socket: Socket, protocol: Protocol): Promise<void> {
  const steps: Step[] = [...STARTTLS[protocol].steps];
  const onEnd = (): void => void socket.destroy(failed('closed the connection before TLS'));
  socket.on('end', onEnd).write(steps[0]?.send ?? '', 'latin1');
  let reply = '';
  for await (const [bytes] of on(socket, 'data')) {
    reply += (bytes as Buffer).toString('latin1');
    if (reply.length > MAX_REPLY) throw failed(`sent a reply of more than ${MAX_REPLY} bytes`);
    if (!hasAgreed(reply, steps[0] as Step)) continue;
    steps.shift();
    if (!steps[0]) break;
    reply = '';
    socket.write(steps[0].send, 'latin1');
  }
  socket.off('end', onEnd);
}
