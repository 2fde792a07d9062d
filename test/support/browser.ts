import { join } from 'node:path';
import { chromiumArguments, trustInNss } from '../../scripts/support/browsers';
import { ca, temporaryFolder } from './fixtures';
import { succeed } from './programs';

/** The page as headless Chromium has it once loaded, with `root` in its trust store. */
export async function browseTrusting(root: string, url: string, extraArguments: string[] = []) {
  const HOME = temporaryFolder();
  trustInNss(join(HOME, '.pki', 'nssdb'), root);
  const args = [...chromiumArguments(join(HOME, 'profile')), ...extraArguments, '--dump-dom', url];
  return succeed('chromium', args, { env: { HOME } });
}

export const browse = (url: string) => browseTrusting(ca, url);
