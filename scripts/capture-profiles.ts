// Captures the installed Chromium and Firefox ESR on loopback, and saves each as a profile under
// its major version. An existing profile is never changed. Usage: npm run capture-profiles
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toHelloSpec, type HelloSpec } from 'tlscraft';
import { captureHello } from './support/browsers';
import { ROOT } from './support/build';

/** One hello cannot show what a browser varies. BoringSSL's source can. */
function withChromeVariation(spec: HelloSpec): HelloSpec {
  const extensions = spec.extensions.map((each) =>
    each.ech ? { ...each, ech: { ...each.ech, payloadLengths: [144, 176, 208, 240] } } : each,
  );
  return { ...spec, shuffleExtensions: true, extensions };
}

async function capture(name: string, program: 'chromium' | 'firefox-esr'): Promise<void> {
  const banner = execFileSync(program, ['--version'], { encoding: 'utf8', stdio: 'pipe' });
  const [version = '', major] = /(\d+)\.[\w.]+/.exec(banner) ?? [];
  const path = join('lib', 'impersonate', 'spec', 'profiles', `${name}-${major}.json`);
  if (existsSync(join(ROOT, path))) return console.log(`${path} exists`);
  const spec = {
    ...toHelloSpec(await captureHello(program)),
    description: `${program} ${version} on Linux`,
  };
  writeFileSync(
    join(ROOT, path),
    JSON.stringify(name === 'chrome' ? withChromeVariation(spec) : spec),
  );
  console.log(`Wrote ${path}. Add it to lib/impersonate/spec/resolve.ts, and run npm run format.`);
}

void capture('chrome', 'chromium').then(() => capture('firefox', 'firefox-esr'));
