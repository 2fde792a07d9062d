// Akamai's fingerprint of HTTP/2: SETTINGS|WINDOW_UPDATE|PRIORITY frames|pseudo-headers.
import { invalidTemplate } from './fields';
import type { Http2Opening } from './http-spec';

const PSEUDO_HEADERS = [':method', ':authority', ':scheme', ':path'];
const AKAMAI =
  /^((?:\d+:\d+(?:[;,]\d+:\d+)*)?)\|(\d+)\|(0|\d+:[01]:\d+:\d+(?:,\d+:[01]:\d+:\d+)*)\|([masp](?:,[masp]){3})$/;

export function akamaiString({
  settings,
  windowUpdate,
  priorities,
  pseudoHeaderOrder,
}: Http2Opening): string {
  return [
    settings.map(({ id, value }) => `${id}:${value}`).join(';'),
    windowUpdate || '00',
    priorities
      .map(
        ({ stream, exclusive, parent, weight }) =>
          `${stream}:${Number(exclusive)}:${parent}:${weight}`,
      )
      .join() || '0',
    pseudoHeaderOrder.map((name) => name[1]).join(),
  ].join('|');
}

/** The ranges of its numbers are left to `readHttpSpec`. */
export function parseAkamai(text: string): Http2Opening {
  const [, settings, windowUpdate, priorities = '', letters = ''] = AKAMAI.exec(text) ?? [];
  if (settings === undefined)
    throw invalidTemplate('akamai', 'must look like 1:65536;4:131072|12517377|0|m,p,a,s');
  const rows = (list: string): number[][] =>
    list
      .split(/[;,]/)
      .filter((row) => row.includes(':'))
      .map((row) => row.split(':').map(Number));
  return {
    settings: rows(settings).map(([id = 0, value = 0]) => ({ id, value })),
    windowUpdate: Number(windowUpdate),
    priorities: rows(priorities).map(([stream = 0, exclusive, parent = 0, weight = 0]) => ({
      stream,
      exclusive: exclusive === 1,
      parent,
      weight,
    })),
    pseudoHeaderOrder: letters
      .split(',')
      .flatMap((letter) => PSEUDO_HEADERS.filter((name) => name[1] === letter)),
  };
}
