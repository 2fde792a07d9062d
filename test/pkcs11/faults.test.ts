import assert from 'node:assert/strict';
import { once } from 'node:events';
import { linkSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Worker } from 'node:worker_threads';
import { loadPkcs11, usePrivateKey } from 'tlscraft';
import { STATUSES, TokenFlag } from '../../lib/keys/pkcs11/constants';
import { createServer, attempt, handshake } from '../support/tls';
import { identity } from '../support/fixtures';
import { inChild, PRELUDE } from '../support/programs';
import { coded, DATA, fake, fakeToken, needsFake, signMany, SIGNS, signs } from './support';

function serverWith(key, name = 'server', options = {}, offload?: boolean) {
  const server = createServer({ key: undefined, cert: undefined, ...options });
  usePrivateKey(server, key, { cert: identity(name).cert, offload });
  return server;
}
const mostAtOnce = (token) =>
  Math.max(...token.calls(/^at once/).map((line) => Number(line.slice(8))));
const loading = (token, options = '') =>
  `${SIGNS}; const load = (more) => tlscraft.loadPkcs11(${JSON.stringify(token.path)}, ${JSON.stringify(token.options)})
    .loadPrivateKey('pkcs11:', { pin: '1234', ${options} ...more });`;
const inWorker = (script: string) =>
  new Worker(`${PRELUDE}; (async () => { ${script} })()`, { eval: true, execArgv: [] });

describe('loadPkcs11: a module that misbehaves', () => {
  beforeEach(function () {
    needsFake(this);
  });

  it('recovers from each status once, or fails with its name, and then goes on', async () => {
    const { token, load } = fake();
    const key = load();
    const retried = [
      'DEVICE_ERROR',
      'DEVICE_REMOVED',
      'SESSION_CLOSED',
      'SESSION_HANDLE_INVALID',
      'TOKEN_NOT_PRESENT',
      'USER_NOT_LOGGED_IN',
      'KEY_HANDLE_INVALID',
      'GENERAL_ERROR',
      'OPERATION_ACTIVE',
    ];
    for (const [name, status] of [...Object.entries(STATUSES), ['vendor', 0x80000001] as const]) {
      for (const [step, times] of [
        ['SignInit', 1],
        ['Sign', 99],
      ] as const) {
        token.set({ SignInit: 0, Sign: 0, [step]: status, times, round: token.state.round + 1 });
        const before = token.calls(/^SignInit$/).length;
        const error: any = await signs(key).catch((thrown) => thrown);
        assert.ok(token.calls(/^SignInit$/).length - before <= 2, name);
        if (times === 1 && retried.includes(name)) assert.ifError(error);
        if (times > 1 || name === 'FUNCTION_CANCELED') {
          assert.match(error.code, /^ERR_TLSCRAFT_/);
          assert.equal(error.pkcs11Code, name === 'vendor' ? '0x80000001' : `CKR_${name}`);
        }
      }
    }
    token.set({ Sign: 0 });
    await signs(key);
  });

  it('gives a coded error for a failure of any step of loading', () => {
    const { token, load } = fake();
    for (const step of [
      'GetInfo',
      'GetSlotInfo',
      'GetTokenInfo',
      'OpenSession',
      'GetSessionInfo',
      'Login',
      'FindObjectsInit',
      'FindObjects',
      'GetAttributeValue',
      'GetMechanismList',
    ]) {
      token.restart({ [step]: STATUSES.FUNCTION_FAILED, times: 1e6 });
      assert.throws(load, { code: /^ERR_TLSCRAFT_TOKEN_(FAILED|UNAVAILABLE)$/ }, step);
      token.restart({ [step]: 0 });
    }
    load();
  });

  it('signs side by side, within the limit of the key and of the token, whether it states one or not', async () => {
    for (const [state, sessions, most] of [
      [{}, 5, 5],
      [{ limit: 3 }, 8, 3],
      [{ limit: 3, hidesLimit: 1 }, 8, 3],
      [{ cantLock: 1 }, 8, 1],
    ] as const) {
      const { token, load, pins } = fake({ ...state, delay: 40 });
      await signMany(load({ sessions }), most === 1 ? 4 : 25);
      assert.deepEqual([mostAtOnce(token), pins()], [most, ['PIN 1 1234']]);
    }
  });

  it('shares a token that has one session among keys, workers and synchronous calls', async () => {
    const { token, module, load } = fake({ limit: 1, delay: 5 });
    const worker = inWorker(
      `${loading(token)} const key = load(); for (let n = 0; n < 10; n++) await signs(key);`,
    );
    const work = Promise.all([signMany(load(), 10), signMany(load(), 10), once(worker, 'exit')]);
    assert.equal(module.objects().length, 1);
    await work;
    assert.equal(mostAtOnce(token), 1);
  });

  it('fails handshakes while the token is away, and logs in once when it is back', async () => {
    for (const offload of [undefined, false]) {
      const { token, load, pins } = fake();
      const key = load();
      const server = serverWith(key, 'server', {}, offload);
      await signMany(key, 16);
      for (const absence of [{ away: 1 }, { away: 1, noSlots: 1 }]) {
        token.restart(absence);
        assert.equal((await attempt(server)).serverError.code, 'ERR_TLSCRAFT_TOKEN_UNAVAILABLE');
        token.set({ away: 0, noSlots: 0 });
        await handshake(server);
      }
      token.restart();
      await signMany(key, 32);
      assert.equal(pins().length, 4);
    }
  });

  it('refuses another key under the same name, and gives no PIN to another token', async () => {
    const { token, load, pins } = fake();
    const key = load();
    token.setKey(identity('client').key);
    token.restart();
    await assert.rejects(key.sign(DATA), coded('KEY_MISMATCH'));
    rmSync(join(token.folder, 'spki'));
    await assert.rejects(key.sign(DATA), coded('KEY_MISMATCH'));
    const [sent, { serial }] = [pins().length, token.state];
    token.restart({ serial: serial + 1 });
    await assert.rejects(key.sign(DATA), coded('TOKEN_UNAVAILABLE'));
    assert.equal(pins().length, sent);
    token.setKey(identity().key);
    token.restart({ serial });
    await signs(key);
  });

  it("takes the caller's public half if the token has none", async () => {
    const { token, load } = fake();
    assert.throws(() => load({ publicKey: identity('client').cert }), coded('KEY_MISMATCH'));
    rmSync(join(token.folder, 'spki'));
    assert.throws(load, { ...coded('KEY_NOT_FOUND'), message: /publicKey/ });
    await signs(load({ publicKey: identity().cert }));
  });

  it('never sends a wrong PIN twice: not from a worker, and not after the PIN was changed', async () => {
    const { token, load, pins } = fake();
    for (let round = 0; round < 3; round++)
      assert.throws(() => load({ pin: '9999' }), coded('WRONG_PIN'));
    await once(
      inWorker(`${loading(token)} assert.throws(() => load({ pin: '9999' }), coded('WRONG_PIN'));`),
      'exit',
    );
    for (const pin of [undefined, '', () => ''])
      assert.throws(() => load({ pin }), coded('PIN_REQUIRED'));
    assert.throws(() => load({ pin: async () => '1234' }), coded('INVALID_CALLBACK_RESULT'));
    assert.deepEqual(pins(), ['PIN 1 9999']);

    let pin = '1234';
    const key = load({ pin: () => pin });
    token.restart({ pin: 5678 });
    const outcomes = await Promise.allSettled(Array.from({ length: 30 }, () => key.sign(DATA)));
    assert.deepEqual(
      new Set(outcomes.map((each: any) => each.reason?.code)),
      new Set(['ERR_TLSCRAFT_WRONG_PIN']),
    );
    pin = '5678';
    await signs(key);
    assert.deepEqual(pins().slice(1), ['PIN 1 1234', 'PIN 1 1234', 'PIN 1 5678']);
  });

  it('sends nothing to a locked token, and a last try only when told to', () => {
    const { token, module, load, pins } = fake({ flags: TokenFlag.userPinLocked });
    assert.throws(load, coded('PIN_LOCKED'));
    token.set({ flags: TokenFlag.userPinFinalTry });
    assert.throws(load, coded('PIN_LAST_TRY'));
    assert.deepEqual([pins(), module.tokens()[0].pin], [[], 'lastTry']);
    load({ allowLastTry: true });
  });

  it('uses a PIN pad, a PIN file, and a PIN for each signature', async () => {
    const pad = fake({ flags: TokenFlag.protectedAuthenticationPath, always: 1 });
    await signs(pad.load({ pin: undefined }));
    assert.deepEqual(pad.pins(), ['PIN 1 pad', 'PIN 2 pad']);

    const { token, module, load, pins } = fake({ always: 1, limit: 1 });
    writeFileSync(join(token.folder, 'pin'), '\ufeff1234\r\n', 'utf16le');
    const key = module.loadPrivateKey(`pkcs11:?pin-source=file:${token.folder}/pin`);
    assert.throws(() => load({ pin: undefined }), coded('PIN_REQUIRED'));
    const wrong = load({ pin: '0000' });
    for (let round = 0; round < 2; round++) {
      await assert.rejects(wrong.sign(DATA), coded('WRONG_PIN'));
      await signs(key);
    }
    assert.equal(pins().filter((line) => line.endsWith('0000')).length, 1);
  });

  it('asks once when a PIN has changed, or someone cancels at the pad', async () => {
    const card = fake({ always: 1 });
    const key = card.load();
    card.token.set({ pin: 5678 });
    await assert.rejects(key.sign(DATA), coded('WRONG_PIN'));
    card.token.restart();
    await assert.rejects(key.sign(DATA), coded('WRONG_PIN'));
    assert.deepEqual(card.pins(), ['PIN 1 1234', 'PIN 2 1234']);

    const { token, load } = fake({ flags: TokenFlag.protectedAuthenticationPath });
    const atPad = load({ pin: undefined });
    token.restart({ hangLogin: 1, Login: STATUSES.FUNCTION_CANCELED, times: 99 });
    const waiting = Promise.allSettled(Array.from({ length: 8 }, () => atPad.sign(DATA)));
    await sleep(1000);
    token.set({ hangLogin: 0 });
    await waiting;
    assert.equal(token.calls(/^Login$/).length, 2);
  });

  it('finds a PIN file by a relative path, and never shows what pin-source holds', () => {
    const { token, module } = fake();
    writeFileSync(join(token.folder, 'pin'), '1234');
    assert.throws(
      () => module.loadPrivateKey('pkcs11:?pin-source=739153'),
      (error: any) =>
        error.code === 'ERR_TLSCRAFT_PIN_REQUIRED' && !inspect(error).includes('739153'),
    );
    module.loadPrivateKey(`pkcs11:?pin-source=file:${relative('.', token.folder)}/pin`);
  });

  it('waits for its only session after a slow call, and not for a stuck call when the token is gone', async () => {
    const slow = fake({ limit: 1, hangSign: 1 });
    const [hasty, patient] = [slow.load({ timeout: 300 }), slow.load()];
    await assert.rejects(hasty.sign(DATA), coded('TIMEOUT'));
    const next = signs(patient);
    await sleep(200);
    slow.token.set({ hangSign: 0 });
    await next;

    const { token, load } = fake({ hangSign: 1 });
    await assert.rejects(load({ timeout: 300 }).sign(DATA), coded('TIMEOUT'));
    token.set({ away: 1, noSlots: 1 });
    assert.throws(load, coded('TOKEN_UNAVAILABLE'));
    token.set({ hangSign: 0 });
  });

  it('lets a worker end in the middle of a synchronous call', async () => {
    const token = fakeToken({ hangLogin: 1 });
    const worker = inWorker(`${loading(token)} load({ timeout: 600_000 });`);
    while (token.calls(/^GetSessionInfo$/).length < 2) await sleep(10);
    await worker.terminate();
    assert.deepEqual(token.calls(/^PIN/), []);
    token.set({ hangLogin: 0 });
  });

  it("offers only the schemes that the token's mechanisms allow", async () => {
    const rsa = (mechanism) => fake({ family: 0, mechanism }, identity('rsa').key).load();
    const [pkcs1, pss] = [rsa(0x40), rsa(0x43)];
    await handshake(serverWith(pkcs1, 'rsa', { maxVersion: 'TLSv1.2' }));
    assert.equal(
      (await attempt(serverWith(pkcs1, 'rsa'))).serverError.code,
      'ERR_TLSCRAFT_NO_SIGNATURE_SCHEME',
    );
    await handshake(serverWith(pss, 'rsa'), {
      sigalgs: 'rsa_pss_rsae_sha512:rsa_pss_rsae_sha256:ECDSA+SHA256',
    });
    await assert.rejects(pss.sign(DATA), coded('NO_SIGNATURE_SCHEME'));
    assert.throws(() => rsa(0x1041), coded('NO_SIGNATURE_SCHEME'));
  });

  it("costs a hanging module's own handshakes a TIMEOUT, and nobody else anything", async () => {
    const [{ token, load }, other] = [fake(), fake().load()];
    const key = load({ timeout: 500, sessions: 8 });
    token.set({ hangSign: 1 });
    const stuck = Promise.allSettled(Array.from({ length: 20 }, () => key.sign(DATA)));
    const refused = attempt(serverWith(key));
    assert.equal(
      await Promise.race([stuck, handshake(serverWith(other)).then(() => 'served')]),
      'served',
    );
    assert.deepEqual(
      new Set((await stuck).map((each: any) => each.reason.code)),
      new Set(['ERR_TLSCRAFT_TIMEOUT']),
    );
    assert.equal((await refused).serverError.code, 'ERR_TLSCRAFT_TIMEOUT');
    token.set({ hangSign: 0, hangGetSlotList: 1 });
    assert.throws(() => load({ timeout: 50 }), coded('TIMEOUT'));
    token.set({ hangGetSlotList: 0 });
    await signs(load());
  });

  it("leaves libuv's pool free, and lets a worker and the process end, while a module hangs", async () => {
    const token = fakeToken({ hangSign: 1 });
    const inner = `${PRELUDE}; ${loading(token)} load().sign(Buffer.of(1)); setTimeout(process.exit, 50);`;
    const output = await inChild(
      `${loading(token, 'timeout: 500,')}
      const key = load(), stuck = Promise.allSettled(Array.from({ length: 8 }, () => signs(key)));
      console.log(await Promise.race([stuck, require('node:fs/promises').stat('.').then(() => 'free')]));
      await once(new (require('node:worker_threads').Worker)(${JSON.stringify(inner)}, { eval: true }), 'exit');`,
      { env: { UV_THREADPOOL_SIZE: '1' } },
    );
    assert.equal(output, 'free\n');
  });

  it('never finalizes a module that someone else started, or one that has a slot', async () => {
    const { token, module, load } = fake();
    // Another name for the same file is, to the package, another user of that library.
    linkSync(token.path, `${token.path}.2`);
    const guest = loadPkcs11(`${token.path}.2`);
    const key = guest.loadPrivateKey('pkcs11:', { pin: '1234' });
    assert.throws(() => loadPkcs11(token.path, { initArgs: 'other' }), coded('MODULE_FAILED'));
    await once(inWorker(`${loading(token)} await signs(load());`), 'exit');
    token.restart({ away: 1 });
    assert.throws(load, coded('TOKEN_UNAVAILABLE'));
    module.close();
    token.set({ noSlots: 1 });
    await assert.rejects(key.sign(DATA), coded('TOKEN_UNAVAILABLE'));
    token.set({ away: 0, noSlots: 0 });
    await signs(key);
    guest.close();
    assert.deepEqual(token.calls(/ize$/), ['Initialize']);
    await assert.rejects(key.sign(DATA), coded('CLOSED'));
    assert.throws(() => guest.tokens(), coded('CLOSED'));
  });
});
