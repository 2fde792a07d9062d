import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { listProfiles, toHelloSpec } from 'tlscraft';
import { learnHttpSpec } from '../../lib/http/fingerprint/learn';
import { Recorder, type RecordedVisit, type Visitor } from '../../scripts/support/visits';
import { afterTest } from '../support/cleanup';
import { needs } from '../support/programs';
import { PROTOCOLS, zstd } from './support';

/** Chrome orders a script's headers by their hashes, which a layout follows for one at a time. */
const HASH_ORDERED = /in-order|reversed/;

/** What the client chose, and not what timing did: acknowledgements, and a server's need for flow control. */
function bytesOf({ recordings }: RecordedVisit, count: number) {
  const requests = recordings.flatMap((each) => each.requests).slice(0, count);
  const lastStream = requests.at(-1)!.http2?.stream;
  if (!lastStream) return requests.map(({ headers }) => headers.join('\n'));
  return recordings[0].frames
    .filter(
      ({ type, flags, stream }) =>
        stream <= lastStream && !(type === 4 && flags === 1) && type !== 3 && type !== 7,
    )
    .map(({ type, flags, stream, payload }) => {
      // The echo of the table's size goes with whichever block first follows the acknowledgement.
      const hex = payload.toString('hex');
      return `${type} ${flags} ${stream} ${type === 1 ? hex.replace(flags & 0x20 ? /(?<=^.{10})3fe11f/ : /^3fe11f/, '') : hex}`;
    });
}

const countEchoes = ({ recordings }: RecordedVisit) =>
  recordings[0].requests.filter(({ http2 }) => http2?.block[0] === 0x3f).length;

const CLIENTS: [Visitor, string, RegExp][] = [
  ['chromium', 'chrome', /\d+/],
  ['firefox-esr', 'firefox', /\d+/],
  ['curl', 'curl', /\d+\.\d+/],
];

describe('http: beside the live client', () => {
  for (const [visitor, name, versionPattern] of CLIENTS) {
    for (const protocol of PROTOCOLS) {
      it(`sends the bytes of ${visitor} on ${protocol}`, async function () {
        needs(this, visitor, 'certutil');
        const banner = execFileSync(visitor, ['--version'], {
          encoding: 'utf8',
          stdio: 'pipe',
          env: { PATH: process.env.PATH },
        });
        const stored = `${name}-${versionPattern.exec(banner)![0]}`;
        const profile = listProfiles().includes(stored) ? toHelloSpec(stored) : undefined;
        const userAgent = profile?.http!.http2!.navigate!.headers.find((line) =>
          line.startsWith('user-agent'),
        );

        const recorder = await new Recorder(protocol).listen();
        afterTest(() => recorder.close());
        const real = await recorder.record(
          visitor,
          name === 'chrome' && userAgent ? [`--${userAgent.replace(': ', '=')}`] : [],
        );
        const learned = { ...toHelloSpec(real.hello), http: learnHttpSpec(real.recordings) };
        const paths = real.recordings.flatMap(({ requests }) =>
          requests.map(({ headers }) => headers.find(([key]) => key === ':path')![1]),
        );
        const count =
          name === 'curl'
            ? 4
            : paths.findIndex((path) => (name === 'chrome' ? HASH_ORDERED : /form/).test(path));
        assert.ok(count >= 4);

        for (const template of profile ? [profile, learned] : [learned]) {
          // Without a decoder for zstd the client would not offer it, unless it is told to.
          const headers =
            zstd || name === 'curl' ? {} : { 'accept-encoding': 'gzip, deflate, br, zstd' };
          const ours = await recorder.replay(visitor, { profile: template, headers });
          assert.deepEqual(bytesOf(ours, count), bytesOf(real, count));
          assert.equal(countEchoes(ours), countEchoes(real));
          assert.equal(ours.hello.ja4, real.hello.ja4);
        }
      });
    }
  }
});
