import { Readable } from 'node:stream';
import * as peer from 'read-tls-client-hello';
import { parseClientHello } from 'tlscraft';
import { captureHello } from '../scripts/support/browsers';
import { race, rate, reportCost, reportNoise } from './support/race';
import { medianRatio, report, timeInTurn } from './support/report';
import { checkFingerprint } from './support/variants';

export async function run(): Promise<void> {
  const [stock, again, ja4, peerJa4] = await race(['stock', 'stock', 'ja4', 'peerJa4']);
  reportNoise(again, stock, ['server']);
  reportCost('a server that reads each JA4', ja4, stock, ['server']);
  report('the same, rate against read-tls-client-hello', rate(ja4, peerJa4, ['server']), {
    min: 1,
  });

  const bulk = await race(['stock', 'ja4', 'peerJa4'], {
    count: 200,
    concurrency: 1,
    megabytes: 32,
  });
  report('its bulk throughput against stock', rate(bulk[1], bulk[0], ['server']), { min: 0.99 });
  report('the same against read-tls-client-hello', rate(bulk[1], bulk[2], ['server']), { min: 1 });

  const bytes = await captureHello('chromium');
  const { ours, theirs } = await timeInTurn(2000, {
    ours() {
      const { ja3, ja4 } = parseClientHello(bytes);
      checkFingerprint(ja3 && ja4);
    },
    async theirs() {
      const stream = new Readable({ read() {} });
      stream.push(bytes);
      const hello = await peer.readTlsClientHello(stream);
      checkFingerprint(peer.calculateJa3(hello) && peer.calculateJa4(hello));
    },
  });
  report("parse, JA3 and JA4 of Chromium's hello, against the peer", medianRatio(theirs, ours), {
    min: 10,
  });
}
