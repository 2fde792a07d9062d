import {
  parseClientHello,
  tlsNames,
  type HandshakeMessage,
  type HelloExtension,
} from '../../index';
import { extensionsIn } from '../../wire/extensions';
import type { Line } from '../output';
import { decodeExtension } from './decode';

export interface Rung extends Pick<HandshakeMessage, 'direction' | 'name' | 'alert'> {
  size: number;
  extensions: (HelloExtension & { name: string | undefined; values: string[] | undefined })[];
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
      values: decodeExtension(each, name),
    }));
    return { direction, name, alert, size: data.length, extensions };
  });
}

const WIDTH = 68;

function rowsOf({ type, name = 'unknown', data, values }: Rung['extensions'][number]): string[] {
  const label = `   ${name} (${type}) `;
  const fits = label.length + 1 + 2 * data.length < WIDTH;
  const rows = [label];
  for (const word of values ?? [fits ? data.toString('hex') : `${data.length} bytes`]) {
    const row = rows.pop() as string;
    rows.push(
      ...(row.length + 1 + word.length < WIDTH ? [`${row} ${word}`] : [row, `      ${word}`]),
    );
  }
  return rows;
}

export function drawLadder(rungs: Rung[]): Line[] {
  const lines: Line[] = [[['bold', `${'client'.padEnd(WIDTH - 4)}server`]]];
  for (const { direction, name, alert, size, extensions } of rungs) {
    const label = alert ? ` ${alert.level} alert: ${alert.name} ` : ` ${name}, ${size} bytes `;
    const [tail, head] = direction === 'sent' ? ['--', '>'] : ['<-', '-'];
    const style = alert?.level === 'fatal' ? 'red' : direction === 'sent' ? 'cyan' : 'green';
    lines.push(['|', [style, (tail + label).padEnd(WIDTH - 1, '-') + head], '|']);
    for (const row of extensions.flatMap(rowsOf))
      lines.push(['|', ['dim', row.padEnd(WIDTH)], '|']);
  }
  return lines;
}
