import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { workspace } from '../pki/support';
import { ROOT } from '../support/fixtures';
import { run, start } from '../support/programs';

export const CLI = join(ROOT, 'dist', 'cli.js');

/** A folder with these files, and ways to run `tlscraft` in it. */
export function shell(files = {}, env = {}) {
  const { cwd, run: program } = workspace(files);
  const words = (line: string, more: string[]) => [
    CLI,
    ...line.split(' ').filter(Boolean),
    ...more,
  ];
  const attempt = (line: string, ...more: string[]) =>
    run(process.execPath, words(line, more), { cwd, env });
  async function ok(line: string, ...more: string[]) {
    const { status, stdout, stderr } = await attempt(line, ...more);
    assert.deepEqual([status, stderr], [0, ''], line);
    return stdout;
  }
  async function fails(line: string, exitCode: number, message: RegExp) {
    const { status, stdout, stderr } = await attempt(line);
    assert.match(stderr, /^tlscraft: [ -~]+\n$/, line);
    assert.match(stderr, message, line);
    assert.equal(status, exitCode, line);
    return stdout;
  }
  return {
    cwd,
    program,
    ok,
    fails,
    json: async (line: string, ...more: string[]) =>
      JSON.parse(await ok(`${line} --json`, ...more)),
    serve: (line: string) => start(process.execPath, words(line, []), { cwd, env }),
    read: (name: string) => readFileSync(join(cwd, name)),
  };
}
