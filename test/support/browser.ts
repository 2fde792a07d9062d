import { X509Certificate, createHash } from 'node:crypto';
import { chromiumArguments } from '../../scripts/support/browsers';
import { identity, temporaryFolder } from './fixtures';
import { succeed } from './programs';

/** The page as headless Chromium has it once loaded. It trusts the key of `cert`. */
export function browse(url: string, extraArguments: string[] = [], cert = identity().cert) {
  const spki = new X509Certificate(cert).publicKey.export({ format: 'der', type: 'spki' });
  const trust = `--ignore-certificate-errors-spki-list=${createHash('sha256').update(spki).digest('base64')}`;
  return succeed('chromium', [
    ...chromiumArguments(temporaryFolder()),
    trust,
    ...extraArguments,
    '--dump-dom',
    url,
  ]);
}
