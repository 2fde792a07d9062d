// Records installed clients on loopback, and saves each as a profile under its version. The hello of
// an existing profile is never changed. Usage: npm run capture-profiles -- [chrome curl ...]
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toHelloSpec, type HelloSpec } from 'tlscraft';
import { learnHttpSpec } from '../lib/http/fingerprint/learn';
import { ROOT } from './support/build';
import { Recorder, type RecordedVisit, type Visitor } from './support/visits';

interface Source {
  visitor: Visitor;
  /** Prints its version. */
  command: string[];
  /** How many of the version's numbers go into the profile's name. */
  digits: number;
  remark?: string;
}

const SOURCES: Record<string, Source> = {
  chrome: { visitor: 'chromium', command: ['chromium', '--version'], digits: 1 },
  firefox: { visitor: 'firefox-esr', command: ['firefox-esr', '--version'], digits: 1 },
  curl: { visitor: 'curl', command: ['curl', '--version'], digits: 2, remark: ', with OpenSSL' },
  java: { visitor: 'java', command: ['java', '--version'], digits: 1, remark: ', java.net.http' },
  okhttp: {
    visitor: 'okhttp',
    command: ['dpkg-query', '-W', 'libokhttp-java'],
    digits: 2,
    remark: ", with the JDK's TLS and not Android's",
  },
  go: { visitor: 'go', command: ['go', 'version'], digits: 2, remark: ', net/http' },
};

/** One hello cannot show what a browser varies. BoringSSL's source can. */
function withChromeVariation(spec: HelloSpec): HelloSpec {
  const extensions = spec.extensions.map((each) =>
    each.ech ? { ...each, ech: { ...each.ech, payloadLengths: [144, 176, 208, 240] } } : each,
  );
  return { ...spec, shuffleExtensions: true, extensions };
}

async function visit(visitor: Visitor, protocol: 'h2' | 'http/1.1'): Promise<RecordedVisit> {
  const recorder = await new Recorder(protocol).listen();
  return recorder.record(visitor).finally(() => recorder.close());
}

async function capture(
  name: string,
  { visitor, command: [program = '', ...args], digits, remark = '' }: Source,
): Promise<void> {
  const [version] =
    /\d+\.[\w.]+/.exec(spawnSync(program, args, { encoding: 'utf8' }).stdout ?? '') ?? [];
  if (!version) throw new Error(`${visitor} is not installed`);
  const path = join(
    'lib',
    'impersonate',
    'spec',
    'profiles',
    `${name}-${version.split('.').slice(0, digits).join('.')}.json`,
  );
  const [http2, http1] = [await visit(visitor, 'h2'), await visit(visitor, 'http/1.1')];
  const http = learnHttpSpec([...http2.recordings, ...http1.recordings]);
  if (!http) throw new Error(`The requests of ${visitor} fit no spec`);
  const fresh = {
    ...toHelloSpec(http2.hello),
    description: `${visitor} ${version} on Linux${remark}`,
  };
  const exists = existsSync(join(ROOT, path));
  const hello = exists
    ? JSON.parse(readFileSync(join(ROOT, path), 'utf8'))
    : name === 'chrome'
      ? withChromeVariation(fresh)
      : fresh;
  writeFileSync(
    join(ROOT, path),
    JSON.stringify({ ...hello, http }).replaceAll('HeadlessChrome', 'Chrome'),
  );
  console.log(
    exists
      ? `Updated the http section of ${path}`
      : `Wrote ${path}. Add it to lib/impersonate/spec/profiles.ts`,
  );
}

async function main(chosen: string[]): Promise<void> {
  for (const [name, source] of Object.entries(SOURCES))
    if (chosen.length === 0 || chosen.includes(name)) await capture(name, source);
  console.log('Now run npm run format');
}

void main(process.argv.slice(2));
