import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { chromiumArguments } from '../../scripts/support/browsers';
import { ca, temporaryFolder } from './fixtures';
import { succeed } from './programs';

/** The page as headless Chromium has it once loaded, with `root` in its trust store. */
export async function browseTrusting(root: string, url: string, extraArguments: string[] = []) {
  const HOME = temporaryFolder();
  const store = join(HOME, '.pki', 'nssdb');
  mkdirSync(store, { recursive: true });
  await succeed('certutil', ['-d', `sql:${store}`, '-N', '--empty-password']);
  await succeed('certutil', ['-d', `sql:${store}`, '-A', '-a', '-t', 'C,,', '-n', 'test'], {
    input: root,
  });
  const args = [...chromiumArguments(join(HOME, 'profile')), ...extraArguments, '--dump-dom', url];
  return succeed('chromium', args, { env: { HOME } });
}

export const browse = (url: string) => browseTrusting(ca, url);
