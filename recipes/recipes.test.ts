// Runs each sample of docs/recipes.md, and the wrong wiring that its text warns of.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { shell } from '../test/cli/support';
import { ca } from '../test/support/fixtures';
import {
  assertKept,
  checkTypes,
  project,
  promisesIn,
  samplesOf,
  startSample,
  startSite,
  toJavaScript,
  untilServing,
  visitAsBrowser,
} from '../test/support/samples';
import { freePort } from '../test/support/tls';
import * as peers from './peers';

const PROOF = 'tlscraft is in this handshake';
const [shared, ...recipes] = samplesOf('docs/recipes.md');

interface Stage {
  /** For a client: what stands in for each port of the sample. */
  peers?: Record<number, (test: Mocha.Context) => Promise<number>>;
  /** For a server: a client, which gives what it was answered. */
  visit?: (port: number, test: Mocha.Context) => Promise<string>;
  /** An edit after which it still connects, without our context. */
  trap?: [string, string];
}

const site = { 8443: () => startSite() };
const browser = (port: number) => visitAsBrowser(port);
/** Fastify's second server needs a second address, which not every machine's localhost has. */
const TWO_ADDRESSES = `(await import('node:dns')).default.lookup = (name, options, done = options) => {
  const all = (name === 'localhost' ? ['127.0.0.2', '127.0.0.1'] : [name]).map((address) => ({ address, family: 4 }));
  setImmediate(() => (options.all ? done(null, all) : done(null, all[0].address, 4)));
};`;

const STAGES: Record<string, Stage> = {
  'undici and fetch': { peers: site, trap: ['{ dispatcher }', '{ agent: dispatcher }'] },
  'undici behind a proxy': {
    peers: { ...site, 3128: peers.tinyproxy },
    trap: ['requestTls', 'connect'],
  },
  axios: { peers: site, trap: ['proxy: false', 'httpVersion: 2'] },
  got: { peers: site },
  ws: { peers: { 8443: peers.webSockets } },
  pg: { peers: { 5432: peers.postgres }, trap: ["/postgres'", "/postgres?sslmode=verify-full'"] },
  ioredis: { peers: { 6379: peers.redis } },
  mqtt: { peers: { 8883: peers.mosquitto } },
  nodemailer: { peers: { 2525: peers.smtp } },
  'grpc-js': {
    peers: { 50051: peers.grpc },
    trap: [
      'createFromSecureContext(secureContext)',
      `createSsl(Buffer.from(${JSON.stringify(ca)}))`,
    ],
  },
  'A client key in a token': { peers: { 8443: () => startSite({ ca, requestCert: true }) } },
  Express: { visit: browser },
  Fastify: {
    visit: browser,
    trap: [
      "await app.listen({ port: 8443, host: '127.0.0.1' });",
      `${TWO_ADDRESSES} await app.listen({ port: 8443 });`,
    ],
  },
  'smtp-server': {
    visit: (port) =>
      shell({ ca }).ok(`connect 127.0.0.1:${port} --servername localhost --starttls smtp --ca ca`),
    trap: ['server.updateSecureContext(', 'SMTPServer.prototype.updateSecureContext.call(server, '],
  },
  cluster: { visit: browser },
  'Behind a PROXY-protocol front': {
    visit: async (port, test) => browser(await peers.haproxy(test, port)),
  },
  Bundlers: { peers: site },
};

/** Gives what the sample printed. */
async function run(
  test: Mocha.Context,
  code: string,
  { peers: needed = {}, visit }: Stage,
  answers: string[],
) {
  const cwd = project(__dirname);
  const ports = visit ? { 8443: await freePort() } : {};
  for (const [usual, startPeer] of Object.entries(needed)) ports[usual] = await startPeer(test);
  const local = (text: string) =>
    text.replace(
      /\b(8443|3128|5432|6379|8883|2525|50051)\b/g,
      (usual) => ports[usual] ?? ports[8443],
    );
  writeFileSync(join(cwd, 'secure.js'), toJavaScript(shared));
  writeFileSync(
    join(cwd, 'app.js'),
    local(
      "import tls from 'node:tls'; import { secureContext } from './secure.js'; tls.connect(8443, '127.0.0.1', { secureContext }).end().resume();",
    ),
  );
  const sample = startSample(test, cwd, local(code));
  if (visit) {
    await untilServing(sample, ports[8443]!);
    assertKept(answers, await visit(ports[8443]!, test));
    sample.child.kill();
  }
  const { status, stdout, stderr } = await sample.ended;
  assert.equal(status, visit ? null : 0, stderr);
  return stdout;
}

describe('recipes', () => {
  for (const recipe of recipes) {
    const stage = STAGES[recipe.heading];
    it(recipe.heading, async function () {
      assertKept(
        [PROOF],
        await run(this, toJavaScript(recipe), stage, promisesIn(recipe.code, 'answers')),
      );
    });

    if (!stage.trap) continue;
    it(`${recipe.heading}, wired wrongly, fails the check`, async function () {
      assert.ok(recipe.code.includes(stage.trap![0]));
      const code = toJavaScript({ ...recipe, code: recipe.code.replace(...stage.trap!) });
      assert.equal(await run(this, code, stage, []), '');
    });
  }

  it('pass strict TypeScript', async () => {
    const files = recipes.map(({ code }, index) => [`recipe${index}.ts`, code]);
    await checkTypes(project(__dirname), {
      'secure.ts': shared.code,
      ...Object.fromEntries(files),
    });
  });
});
