// A cache of the records' summaries, which saves opening each file. It may be missing or behind.
import { createHash } from 'node:crypto';
import type { Summary } from './issued';
import type { Storage } from './storage';

export const INDEX = 'index.cache';

/** An index of another version, or one that was cut or edited, does not have this first line. */
const headerFor = (body: string): string =>
  `tlscraft-index 1 ${createHash('sha256').update(body).digest('hex')}`;

export async function readIndex(storage: Storage): Promise<Summary[]> {
  const [header, body = ''] = String(await storage.read(INDEX).catch(() => '')).split('\n');
  return header === headerFor(body) ? (JSON.parse(body) as Summary[]) : [];
}

export async function writeIndex(storage: Storage, summaries: Summary[]): Promise<void> {
  const body = JSON.stringify(summaries);
  // Whoever may only read the folder does without.
  await storage.replace(INDEX, `${headerFor(body)}\n${body}`).catch(() => {});
}
