import { Readable } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import * as peer from 'read-tls-client-hello';
import { getClientHello, parseClientHello, trackClientHellos } from 'tlscraft';
import { captureHello } from '../scripts/support/browsers';
import { interleave, type Sample } from './support/pair';
import { medianRatio, report, timeInTurn } from './support/report';
import { stockServer } from './support/variant';

function check(ja4: string | undefined): void {
  if (!ja4?.startsWith('t13')) throw new Error('No fingerprint');
}

export const variants = {
  stock: {},
  ours: {
    server() {
      const server = stockServer();
      trackClientHellos(server);
      return server.on('secureConnection', (socket) => check(getClientHello(socket)?.ja4));
    },
  },
  // The name keeps our patch off its sockets.
  stockWithPeer: {
    server: () =>
      peer
        .trackClientHellos(stockServer())
        .on('secureConnection', (socket: TLSSocket) => check(socket.tlsClientHello?.ja4)),
  },
};

export async function run(): Promise<void> {
  const loads = [
    ['handshake rate', { count: 48 }, 0.97],
    ['bulk throughput', { count: 1, megabytes: 32 }, 0.99],
  ] as const;
  for (const [name, load, min] of loads) {
    const samples = await interleave('hello', ['stock', 'ours', 'stockWithPeer'], load);
    const against = (
      other: 'stock' | 'stockWithPeer',
      figure: (sample: Sample) => number,
    ): number => medianRatio(samples(other, figure), samples('ours', figure));
    report(
      `${name} against stock`,
      against('stock', (sample) => sample.elapsed),
      { min },
    );
    report(
      "the same by the server's CPU alone",
      against('stock', (sample) => sample.server.cpu),
    );
    report(
      `${name} against read-tls-client-hello`,
      against('stockWithPeer', (sample) => sample.elapsed),
      { min: 1 },
    );
    report(
      "the same by the server's CPU alone",
      against('stockWithPeer', (sample) => sample.server.cpu),
    );
  }

  const bytes = await captureHello('chromium');
  const { ours, theirs } = await timeInTurn(2000, {
    ours() {
      const { ja3, ja4 } = parseClientHello(bytes);
      check(ja3 && ja4);
    },
    async theirs() {
      const stream = new Readable({ read() {} });
      stream.push(bytes);
      const hello = await peer.readTlsClientHello(stream);
      check(peer.calculateJa3(hello) && peer.calculateJa4(hello));
    },
  });
  report("parse, JA3 and JA4 of Chromium's hello, against the peer", medianRatio(theirs, ours), {
    min: 10,
  });
}
