import assert from 'node:assert/strict';
import { fixturePath } from './support/fixtures';
import { exampleArguments, needs, start, succeed } from './support/programs';
import { needsSoftHsm } from './support/token';

async function curlExample(name: string) {
  const example = start(process.execPath, exampleArguments(name));
  const [url] = await example.printed(/https:\S+\/(?=\s)/);
  const page = await succeed('curl', [
    '-sS',
    '--noproxy',
    '*',
    '--cacert',
    fixturePath('ca-cert.pem'),
    url,
  ]);
  example.child.kill();
  assert.equal((await example.ended).status, 0, example.output.stderr);
  return { page, pid: example.child.pid };
}

describe('examples', () => {
  it('demo', async () => {
    const output = await succeed(process.execPath, exampleArguments('demo'));
    assert.match(output, /server {2}read.*"ping".*\n.*client {2}read.*"pong"/s);
  });

  it('hsm-server', async function () {
    needsSoftHsm(this);
    needs(this, 'curl');
    assert.equal((await curlExample('hsm-server')).page, 'Signed inside SoftHSM\n');
  });

  it('keyless-server', async function () {
    needs(this, 'curl');
    const { page, pid } = await curlExample('keyless-server');
    assert.notEqual(Number(/^Signed by process (\d+)/.exec(page)![1]), pid);
  });
});
