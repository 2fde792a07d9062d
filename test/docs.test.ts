import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { capabilities } from 'tlscraft';
import { ROOT } from './support/fixtures';
import { skip } from './support/programs';
import {
  assertKept,
  checkTypes,
  project,
  promisesIn,
  readPage,
  samplesOf,
  startSample,
  startSite,
  toJavaScript,
  untilServing,
  visitAsBrowser,
} from './support/samples';
import { freePort } from './support/tls';
import { needsEngines } from './support/token';

const pages = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
];
// The recipes need libraries and servers of their own: see `npm run test:recipes`.
const samples = pages
  .filter((page) => page !== 'docs/recipes.md')
  .flatMap((page) =>
    samplesOf(page).map((sample, index) => ({ ...sample, name: `${page}-${index + 1}` })),
  );

describe('docs', () => {
  for (const sample of samples) {
    it(`runs the sample ${sample.name}`, async function () {
      const { code } = sample;
      if (code.includes('useEch') && !capabilities().ech) skip(this, 'this Node has no HPKE');
      if (code.includes('loadEngine')) needsEngines(this);
      const [prints, answers] = [promisesIn(code, 'prints'), promisesIn(code, 'answers')];
      assert.ok(prints.length + answers.length > 0, 'the sample promises nothing');
      const port = await (code.includes('.listen(') ? freePort() : startSite());
      const local = toJavaScript(sample)
        .replaceAll('https://example.com', 'https://localhost:443')
        .replaceAll('example.com', 'localhost')
        .replace(/\b8?443\b/g, `${port}`);
      const running = startSample(this, project(), local);
      if (answers.length > 0)
        return assertKept(
          answers,
          await untilServing(running, port).then(() => visitAsBrowser(port)),
        );
      const { status, stdout, stderr } = await running.ended;
      assert.deepEqual([status, stderr], [0, '']);
      assertKept(prints, stdout);
    });
  }

  it('has samples that pass strict TypeScript', async () => {
    await checkTypes(
      project(),
      Object.fromEntries(samples.map(({ name, code }) => [`${name.replace(/\W/g, '-')}.ts`, code])),
    );
  });

  it('has links that lead somewhere', () => {
    const anchorsOf = (page: string) =>
      [...readPage(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    for (const page of pages) {
      for (const [link, file, anchor] of readPage(page).matchAll(
        /\]\(([\w./-]*)(?:#([\w-]+))?\)/g,
      )) {
        const target = file ? join(dirname(page), file) : page;
        assert.ok(
          existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)),
          `${page} has ${link}`,
        );
      }
    }
  });

  it('explains every error code and every warning', () => {
    const reasons = [
      ...(readPage('lib/base/errors.ts') + readPage('lib/base/warnings.ts')).matchAll(
        /^ {2}\| '(\w+)'/gm,
      ),
    ].map((m) => m[1]);
    assert.ok(reasons.length > 10);
    assert.deepEqual(
      reasons.filter((reason) => !readPage('docs/errors.md').includes(`\`${reason}\``)),
      [],
    );
  });
});
