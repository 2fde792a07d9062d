import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { fixture, ROOT, temporaryFolder } from '../support/fixtures';
import { needs, succeed } from '../support/programs';

describe('the key schedule', () => {
  it("derives RFC 8448's secrets, and seals its record", async function () {
    needs(this, 'g++', 'openssl');
    const program = join(temporaryFolder(), 'key-schedule');
    const native = join(ROOT, 'src-native');
    const headers = join(dirname(dirname(process.execPath)), 'include', 'node');
    const sources = [
      join(__dirname, 'key-schedule.cc'),
      join(native, 'openssl', 'key_schedule.cc'),
    ];
    await succeed('g++', [
      '-std=c++17',
      `-I${native}`,
      `-I${headers}`,
      ...sources,
      '-l:libcrypto.so.3',
      '-o',
      program,
    ]);
    const { sharedSecret, hellos, serverFlight, ticketNonce, expected } = JSON.parse(
      fixture('rfc8448.json'),
    );
    const output = await succeed(program, [
      sharedSecret,
      hellos.join(''),
      serverFlight.join(''),
      ticketNonce,
    ]);
    assert.deepEqual(output.trim().split('\n'), Object.values(expected));
  });
});
