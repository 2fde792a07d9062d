// Feeds mutated input to each reader. Anything but a result or one of our errors is a finding, and
// is printed with its input. Usage: npm run fuzz -- [SECONDS_EACH] [NAME ...]
// The names: hello, spec, strings, frames, ech, key-files, key-texts, cms, ocsp
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { Duplex } from 'node:stream';
import * as tls from 'node:tls';
import {
  capabilities,
  impersonate,
  listProfiles,
  parseClientHello,
  toHelloSpec,
  useEch,
  type HelloTemplate,
} from 'tlscraft';
import { createClient } from 'tlscraft/http';
import { chooseConfig } from '../lib/impersonate/ech/config';
import { writeClientHello } from '../lib/wire/client-hello';
import { toRecords } from '../lib/wire/records';
import { Writer } from '../lib/wire/writer';
import { framesFuzzer, mutateString } from './support/fuzz-http';
import { pkiFuzzers } from './support/fuzz-pki';
import { mutate, pick, type Fuzzer } from './support/mutate';

/** The first bytes that a template puts on the wire, or the error that it fails with. */
function firstFlight(template: HelloTemplate, echConfigList?: Buffer): Promise<Buffer> {
  const { tlsOptions } = impersonate(template, { exact: randomInt(2) === 0 });
  if (echConfigList) useEch(tlsOptions.secureContext, echConfigList);
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    const socket = new Duplex({
      read() {},
      write(bytes: Buffer, _encoding, done) {
        if (chunks.push(bytes) === 1)
          setImmediate(() => (resolve(Buffer.concat(chunks)), client.destroy()));
        done();
      },
    });
    const client = tls
      .connect({ socket, servername: 'localhost', ...tlsOptions })
      .on('error', reject);
  });
}

/** What a template sends must be a valid hello, whatever the template. */
async function checkTemplate(template: HelloTemplate): Promise<void> {
  const sent = await firstFlight(template);
  assert.doesNotThrow(() => parseClientHello(sent));
}

function mutateJson(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || randomInt(12) === 0) {
    const hex = mutate(Buffer.from(String(value), 'hex')).toString('hex');
    return pick([
      randomInt(64),
      randomInt(65_536),
      pick([23, 24, 29, 0x100, 0x304, 0x11ec]),
      'GREASE',
      hex,
      null,
      [],
      {},
      -1,
      true,
    ]);
  }
  const copy = (Array.isArray(value) ? [...value] : { ...value }) as Record<string, unknown> &
    unknown[];
  const key = pick([
    ...Object.keys(copy),
    ...(Array.isArray(copy) ? ['0'] : ['data', 'extensions']),
  ]);
  const action = randomInt(6);
  if (Array.isArray(value) && action < 2)
    copy.splice(Number(key), action, ...(action === 0 ? [pick([...value, 1])] : []));
  else copy[key] = mutateJson(copy[key]);
  return copy;
}

const ECH_CONFIG = new Writer()
  .uint(1, 7)
  .uint(2, 0x20)
  .vector(2, Buffer.alloc(32, 9))
  .numbers(2, 2, [1, 1, 1, 3])
  .uint(1, 32)
  .text(1, 'public.example.test')
  .vector(2, [0, 1, 0, 1, 0])
  .finish();

const echConfigList = (contents: Buffer): Buffer =>
  new Writer().vector(2, new Writer().entry(0xfe0d, contents).finish()).finish();

async function makeFuzzers(): Promise<Record<string, Fuzzer>> {
  const hellos = await Promise.all(
    listProfiles().map(async (name) => parseClientHello(await firstFlight(name))),
  );
  return {
    hello: {
      next() {
        const hello = pick(hellos);
        // Half of the time the lengths stay right, so that the edits reach the inner readers.
        const extensions = hello.extensions.map((each) =>
          randomInt(8)
            ? each
            : { type: randomInt(8) ? each.type : randomInt(60), data: mutate(each.data) },
        );
        const { random, sessionId } = hello;
        const message = randomInt(2)
          ? mutate(hello.raw)
          : writeClientHello({ ...hello, random, sessionId, extensions });
        return pick([
          message,
          toRecords(message, 1 + randomInt(3000)),
          mutate(toRecords(hello.raw, 100)),
        ]);
      },
      check(input: Buffer) {
        const hello = parseClientHello(input);
        assert.match(hello.ja4 + hello.ja3, /^t\w{9}_\w{12}_\w{44}$/);
        JSON.stringify([hello.keyShares.length, toHelloSpec(hello)]);
        return randomInt(20) === 0 && checkTemplate(hello);
      },
    },
    spec: {
      next: () =>
        JSON.stringify(
          Array.from({ length: 1 + randomInt(3) }).reduce(mutateJson, toHelloSpec(pick(hellos))),
        ),
      check: (input: string) => checkTemplate(JSON.parse(input)),
    },
    strings: {
      next() {
        const { ja3String, ja4Raw } = pick(hellos);
        return mutateString(
          pick([ja3String, ja4Raw, '1:65536;4:131072|12517377|3:0:0:201,5:1:3:1|m,p,a,s']),
        );
      },
      check: (input: string) => (createClient({ profile: input }), checkTemplate(input)),
    },
    frames: framesFuzzer,
    ech: {
      // Half of the time the outer lengths stay right, so that the edits reach the fields.
      next: () =>
        randomInt(2) ? mutate(echConfigList(ECH_CONFIG)) : echConfigList(mutate(ECH_CONFIG)),
      async check(input: Buffer) {
        const { publicName } = chooseConfig(input);
        if (!capabilities().ech) return;
        assert.equal(
          parseClientHello(await firstFlight(pick(listProfiles()), input)).serverName,
          publicName,
        );
      },
    },
    ...(await pkiFuzzers()),
  };
}

async function main(seconds: number, chosen: string[]): Promise<void> {
  for (const [name, { next, check }] of Object.entries(await makeFuzzers())) {
    if (chosen.length > 0 && !chosen.includes(name)) continue;
    const tally = { accepted: 0, refused: 0 };
    const findings = new Set<string>();
    for (const end = Date.now() + 1000 * seconds; Date.now() < end;) {
      const input = next();
      try {
        await check(input as never);
        tally.accepted++;
      } catch (error) {
        const { code = '', message } = error as NodeJS.ErrnoException;
        // ERR_TLSCRAFT_OPENSSL means that a check of ours let something through.
        if (/^ERR_TLSCRAFT_(?!OPENSSL)/.test(code)) tally.refused++;
        else if (
          findings.size < findings.add(`${code} ${message.replace(/\w*\d\w*|'.*'/g, '')}`).size
        )
          console.error(error, input.toString('hex'));
      }
    }
    console.log(
      `${name}: ${tally.accepted} accepted, ${tally.refused} refused, ${findings.size} findings`,
    );
    if (findings.size > 0 || tally.accepted === 0 || tally.refused === 0) process.exitCode = 1;
  }
}

const [seconds = '180', ...chosen] = process.argv.slice(2);
void main(Number(seconds), chosen);
