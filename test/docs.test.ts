import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fixturePath, ROOT, temporaryFolder } from './support/fixtures';
import { succeed } from './support/programs';
import { freePort } from './support/tls';

const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)];
const read = (page: string) => readFileSync(join(ROOT, page), 'utf8');

/** A folder like a user's project: the package installed, and key files beside the script. */
function project() {
  const folder = temporaryFolder();
  cpSync(fixturePath('.'), folder, { recursive: true });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules', 'tlscraft'), 'junction');
  return folder;
}

describe('docs', () => {
  for (const page of pages) {
    for (const [index, [, code]] of [...read(page).matchAll(/```js\n(.*?)```/gs)].entries()) {
      it(`runs sample ${index + 1} of ${page}`, async function () {
        const cwd = project();
        writeFileSync(join(cwd, 'sample.mjs'), code.replaceAll('8443', `${await freePort()}`));
        const output = await succeed(process.execPath, ['sample.mjs'], { cwd });
        // "// prints: text" in a sample is a promise to the reader.
        const promised = [...code.matchAll(/\/\/ prints: (.*)/g)].map((match) => match[1]);
        assert.notEqual(promised.length, 0, 'the sample promises no output');
        for (const line of promised) assert.ok(output.includes(line), `no "${line}" in: ${output}`);
      });
    }
  }

  it('explains every error code and every warning', () => {
    const reasons = [
      ...(read('lib/base/errors.ts') + read('lib/base/warnings.ts')).matchAll(/^ {2}\| '(\w+)'/gm),
    ].map((m) => m[1]);
    assert.ok(reasons.length > 10);
    assert.deepEqual(
      reasons.filter((reason) => !read('docs/errors.md').includes(`\`${reason}\``)),
      [],
    );
  });
});
