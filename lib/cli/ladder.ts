import { parseClientHello, tlsNames, type HandshakeMessage, type HelloExtension } from '../index';
import { extensionsIn } from '../wire/extensions';
import type { Line } from './output';

export interface Rung extends Pick<HandshakeMessage, 'direction' | 'name' | 'alert'> {
  size: number;
  extensions: (HelloExtension & { name: string | undefined })[];
}

function extensionsOf(
  { name, data }: HandshakeMessage,
  isTls13: boolean,
): readonly HelloExtension[] {
  try {
    return name === 'ClientHello' ? parseClientHello(data).extensions : extensionsIn(data, isTls13);
  } catch {
    // A malformed hello, which the server will report.
    return [];
  }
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
