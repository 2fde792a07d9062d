// Fuzzers for what reads a visitor's HTTP/2, and for fingerprint strings.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { listProfiles, toHelloSpec } from 'tlscraft';
import { createClient } from 'tlscraft/http';
import { learnHttpSpec } from '../../lib/http/fingerprint/learn';
import { Recording } from '../../lib/http/fingerprint/recording';
import { headersFrames, writeOpening } from '../../lib/http/h2/frames';
import { HpackEncoder } from '../../lib/http/h2/hpack-encoder';
import type { Header } from '../../lib/http/h2/hpack-table';
import { USUAL_HPACK } from '../../lib/http/h2/rewriter';
import { splitLine } from '../../lib/http/client/layout';
import { mutate, pick } from './mutate';

function visitOf(profile: string): Buffer {
  const http2 = toHelloSpec(profile).http?.http2;
  assert.ok(http2?.navigate);
  const encoder = new HpackEncoder(http2.hpack ?? USUAL_HPACK);
  const headers = [
    ...http2.pseudoHeaderOrder.map((name) => [name, '/']),
    ...http2.navigate.headers.map(splitLine),
  ].map(([name = '', value = 'a=1']): Header => [name, value]);
  const dependency = { exclusive: true, parent: 0, weight: 1 };
  const requests = [1, 3].flatMap((stream) =>
    headersFrames(stream, true, encoder.encode(headers), dependency),
  );
  return Buffer.concat([
    writeOpening({ ...http2, priorities: [{ stream: 5, ...dependency }] }),
    ...requests,
  ]);
}

const VISITS = listProfiles().map(visitOf);

export const framesFuzzer = {
  next: (): Buffer => mutate(pick(VISITS)),
  check(input: Buffer): unknown {
    const [whole, inPieces] = [new Recording(), new Recording()];
    whole.addHttp2(input);
    for (let at = 0, step = 1 + randomInt(50); at < input.length; at += step)
      inPieces.addHttp2(input.subarray(at, at + step));
    assert.deepEqual(inPieces.requests, whole.requests);
    // What was learned is a valid section, or nothing was, and the client is then refused a profile.
    const http = learnHttpSpec([whole]) ?? { http2: {} };
    return randomInt(10) > 0
      ? toHelloSpec({ ...toHelloSpec('curl-7.88'), http } as never)
      : createClient({ profile: { ...toHelloSpec('curl-7.88'), http } as never });
  },
};

/** Edits numbers and separators, which keeps most of a string's shape. */
export function mutateString(text: string): string {
  const parts = text.split(/\b/);
  for (let edits = randomInt(3); edits >= 0; edits--)
    parts.splice(
      randomInt(parts.length),
      randomInt(3),
      ...pick([[], [`${randomInt(60)}`], [`${randomInt(2 ** 33)}`], [pick(parts)]]),
    );
  return parts.join('');
}
