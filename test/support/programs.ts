import assert from 'node:assert/strict';
import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import * as net from 'node:net';
import { delimiter, isAbsolute, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterTest } from './cleanup';
import { ROOT, temporaryFolder } from './fixtures';
import { HOST } from './tls';

export function skip(test: Mocha.Context, reason: string): never {
  console.log(`\n  skipped "${(test.currentTest ?? test.test)!.fullTitle()}": ${reason}`);
  return test.skip();
}

/** Skips the test if a program or file is missing, except in CI, where that fails it. */
export function needs(test: Mocha.Context, ...names: string[]) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const missing = names.filter((name) =>
    isAbsolute(name) ? !existsSync(name) : !folders.some((dir) => existsSync(join(dir, name))),
  );
  if (missing.length === 0) return;
  const reason = `${missing.join(', ')} not installed`;
  if (process.env.CI) assert.fail(reason);
  skip(test, reason);
}

type Options = SpawnOptions & { input?: string | Buffer };

/** Starts a program, which is ended with the test. */
export function start(command: string, args: string[], options: Options = {}) {
  const env = { ...process.env, ...options.env };
  // The sanitizer's runtime is for our addon, not for other people's programs.
  if (command !== process.execPath) env.LD_PRELOAD = options.env?.LD_PRELOAD;
  const child = spawn(command, args, { cwd: ROOT, ...options, env });
  const output = { stdout: '', stderr: '' };
  child.stdout!.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr!.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  child.stdin!.on('error', () => {});
  const ended = once(child, 'close').then(([status, signal]) => ({ status, signal, ...output }));
  afterTest(() => child.kill() && once(child, 'exit'));

  async function printed(pattern: RegExp) {
    for (;;) {
      const match = pattern.exec(output.stdout + output.stderr);
      if (match) return match;
      assert.equal(child.exitCode ?? child.signalCode, null, output.stdout + output.stderr);
      await sleep(10);
    }
  }
  return { child, output, ended, printed };
}

export function run(command: string, args: string[], options: Options = {}) {
  const { child, ended } = start(command, args, options);
  child.stdin!.end(options.input);
  return ended;
}

export async function succeed(command: string, args: string[], options: Options = {}) {
  const { status, signal, stdout, stderr } = await run(command, args, options);
  assert.deepEqual({ status, signal }, { status: 0, signal: null }, `${stdout}\n${stderr}`);
  return stdout;
}

/** What scripts in a child process or a worker start with. */
export const PRELUDE = `
  const tls = require('node:tls'), assert = require('node:assert/strict');
  const { once } = require('node:events');
  const tlscraft = require(${JSON.stringify(ROOT)});
  const fixture = (name) => require('node:fs').readFileSync(
    ${JSON.stringify(join(ROOT, 'test', 'fixtures'))} + '/' + name, 'utf8');
  const identity = (name = 'server') =>
    ({ key: fixture(name + '-key.pem'), cert: fixture(name + '-cert.pem') });
  const ca = fixture('ca-cert.pem'), host = '127.0.0.1';
`;

/** Runs a script in a Node of its own, which must exit with 0, and returns what it printed. */
export function inChild(script: string, options: Options = {}) {
  const program = `${PRELUDE}; (async () => { ${script} })();`;
  return succeed(process.execPath, ['--expose-gc', '-e', program], options);
}

export const exampleArguments = (name: string) => ['-r', 'ts-node/register', `examples/${name}.ts`];

export async function untilListening(port: number) {
  for (let tries = 0; ; tries++) {
    const socket = net.connect(port, HOST);
    try {
      await once(socket, 'connect');
      return void socket.destroy();
    } catch (error) {
      if (tries > 1000) throw error;
      await sleep(20);
    }
  }
}

/** What tshark reads in the tapped packets: one row of `fields` for each match of `filter`. */
export async function dissect(
  packets: { fromClient: boolean; bytes: Buffer }[],
  filter: string,
  fields: string[],
  keylog = '',
) {
  const cwd = temporaryFolder();
  const dump = packets.map(
    ({ fromClient, bytes }) =>
      `${fromClient ? 'I' : 'O'}\n000000 ${bytes.toString('hex').replace(/../g, '$& ')}\n`,
  );
  writeFileSync(join(cwd, 'dump'), dump.join(''));
  writeFileSync(join(cwd, 'keys'), keylog);
  await succeed('text2pcap', ['-q', '-D', '-T', '50000,443', 'dump', 'pcap'], { cwd });
  const columns = fields.flatMap((field) => ['-e', field]);
  const args = ['-n', '-r', 'pcap', '-o', 'tls.keylog_file:keys', '-Y', filter, '-T', 'fields'];
  const output = await succeed('tshark', [...args, ...columns], { cwd });
  return output
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'));
}
