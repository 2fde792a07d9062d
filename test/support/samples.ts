// Runs the samples of the docs as a reader would, in a project with the files that the README makes.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import * as http2 from 'node:http2';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { createClient } from 'tlscraft/http';
import { ca, fixturePath, identity, ROOT, temporaryFolder } from './fixtures';
import { start, succeed, untilListening } from './programs';
import { listen } from './tls';
import { needsToken, PIN } from './token';

export const readPage = (page: string) => readFileSync(join(ROOT, page), 'utf8');

export function samplesOf(page: string) {
  const text = readPage(page);
  return [...text.matchAll(/```(js|ts)\n(.*?)```/gs)].map(({ 1: language, 2: code, index }) => ({
    language,
    code,
    heading: [...text.slice(0, index).matchAll(/^#+ (.*)/gm)].at(-1)![1],
  }));
}

/** `packages` are folders whose node_modules it sees too, the last one first. */
export function project(...packages: string[]) {
  let folder = temporaryFolder();
  for (const each of [ROOT, ...packages]) {
    symlinkSync(join(each, 'node_modules'), join(folder, 'node_modules'), 'junction');
    mkdirSync((folder = join(folder, 'in')));
  }
  for (const name of ['node_modules', 'ca']) mkdirSync(join(folder, name));
  symlinkSync(ROOT, join(folder, 'node_modules', 'tlscraft'), 'junction');
  const whole = (name: string) => identity(name).key + identity(name).cert;
  const files = {
    'package.json': '{"type":"module"}',
    'ca/ca.pem': ca,
    'localhost.pem': whole('server'),
    'alice.pem': whole('client'),
    'rsa.pem': whole('rsa'),
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

export const toJavaScript = ({ language, code }) =>
  language === 'ts' ? transformSync(code, { loader: 'ts' }).code : code;

export function startSample(test: Mocha.Context, cwd: string, code: string) {
  if (code.includes('softhsm')) needsToken(test);
  writeFileSync(join(cwd, 'sample.js'), code);
  return start(process.execPath, ['sample.js'], {
    cwd,
    env: { PIN, NODE_EXTRA_CA_CERTS: fixturePath('ca-cert.pem') },
  });
}

export const startSite = (options = {}) =>
  listen(
    http2.createSecureServer({ ...identity(), allowHTTP1: true, ...options }, (request, response) =>
      request.resume().on('end', () => response.end('Hello')),
    ),
  );

/** "// prints: text" and "// answers: text" in a sample are promises to the reader. */
export const promisesIn = (code: string, kind: 'prints' | 'answers') =>
  [...code.matchAll(new RegExp(`// ${kind}: (.*)`, 'g'))].map((match) => match[1]);

export function assertKept(promises: string[], output: string) {
  for (const line of promises) assert.ok(output.includes(line), `no "${line}" in: ${output}`);
}

export async function visitAsBrowser(port: number, host = 'localhost') {
  const { fetch, close } = createClient({ profile: 'chrome', ca });
  return (await fetch(`https://${host}:${port}/`)).text().finally(close);
}

export const untilServing = (sample: ReturnType<typeof start>, port: number) =>
  Promise.race([untilListening(port), sample.ended.then(({ stderr }) => assert.fail(stderr))]);

export async function checkTypes(cwd: string, files: Record<string, string>) {
  for (const [name, code] of Object.entries(files)) writeFileSync(join(cwd, name), code);
  const flags =
    '--strict --noEmit --skipLibCheck --target es2022 --module nodenext --types node'.split(' ');
  await succeed(
    process.execPath,
    [require.resolve('typescript/bin/tsc'), ...flags, ...Object.keys(files)],
    { cwd },
  );
}
