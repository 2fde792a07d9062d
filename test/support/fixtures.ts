import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterTest } from './cleanup';

export const ROOT = join(__dirname, '..', '..');
export const fixturePath = (name: string) => join(ROOT, 'test', 'fixtures', name);
export const fixture = (name: string) => readFileSync(fixturePath(name), 'utf8');

export const ca = fixture('ca-cert.pem');
export const identity = (name = 'server') => ({
  key: fixture(`${name}-key.pem`),
  cert: fixture(`${name}-cert.pem`),
});

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}
