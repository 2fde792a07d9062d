import { Reader } from '../hello/wire';
import { parseClientHello, tlsNames, type HandshakeMessage, type HelloExtension } from '../index';
import type { Line } from './output';

export interface Rung extends Pick<HandshakeMessage, 'direction' | 'name' | 'alert'> {
  size: number;
  extensions: (HelloExtension & { name: string | undefined })[];
}

/** Steps over what comes before a message's extensions. */
const PREAMBLES: Record<string, (reader: Reader) => unknown> = {
  ServerHello: (reader) => [reader.skip(34, ''), reader.skipVector(1, ''), reader.skip(3, '')],
  HelloRetryRequest: (reader) => PREAMBLES.ServerHello?.(reader),
  EncryptedExtensions: () => {},
  CertificateRequest: (reader) => reader.skipVector(1, ''),
  Certificate: (reader) => [reader.skipVector(1, ''), reader.skip(3, ''), reader.skipVector(3, '')],
  NewSessionTicket: (reader) => [
    reader.skip(8, ''),
    reader.skipVector(1, ''),
    reader.skipVector(2, ''),
  ],
};

function extensionsOf({ name, data }: HandshakeMessage, isTls13: boolean): HelloExtension[] {
  const extensions: HelloExtension[] = [];
  const preamble = isTls13 || name.includes('Hello') ? PREAMBLES[name] : undefined;
  try {
    if (name === 'ClientHello') return [...parseClientHello(data).extensions];
    if (!preamble) return [];
    const reader = new Reader(data, 4);
    preamble(reader);
    reader.enter(2, '');
    while (!reader.done) extensions.push({ type: reader.uint(2, ''), data: reader.vector(2, '') });
  } catch {
    // A message without extensions, or a malformed one, which OpenSSL will report.
  }
  return extensions;
}

export function toRungs(messages: HandshakeMessage[]): Rung[] {
  const isTls13 = messages.some(({ name }) => name === 'EncryptedExtensions');
  return messages.map((message) => {
    const { direction, name, alert, data } = message;
    const extensions = extensionsOf(message, isTls13).map((each) => ({
      ...each,
      name: tlsNames.extension(each.type),
    }));
    return { direction, name, alert, size: data.length, extensions };
  });
}

const WIDTH = 68;

function extensionText({ type, name = 'unknown', data }: Rung['extensions'][number]): string {
  const label = `   ${name} (${type})`;
  const fits = data.length > 0 && label.length + 2 + 2 * data.length < WIDTH;
  return `${label}  ${fits ? data.toString('hex') : data.length > 0 ? `${data.length} bytes` : ''}`.padEnd(
    WIDTH,
  );
}

export function drawLadder(rungs: Rung[]): Line[] {
  const lines: Line[] = [[['bold', `${'client'.padEnd(WIDTH - 4)}server`]]];
  for (const { direction, name, alert, size, extensions } of rungs) {
    const label = alert ? ` ${alert.level} alert: ${alert.name} ` : ` ${name}, ${size} bytes `;
    const [tail, head] = direction === 'sent' ? ['--', '>'] : ['<-', '-'];
    const style = alert?.level === 'fatal' ? 'red' : direction === 'sent' ? 'cyan' : 'green';
    lines.push(['|', [style, (tail + label).padEnd(WIDTH - 1, '-') + head], '|']);
    for (const extension of extensions) lines.push(['|', ['dim', extensionText(extension)], '|']);
  }
  return lines;
}
