import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { constants } from 'tlscraft';

/** Carries a connection's token. The server's answers must all have that token, and no other's. */
export const EXTENSION = {
  extensionType: 0xff60,
  context:
    constants.SSL_EXT_CLIENT_HELLO |
    constants.SSL_EXT_TLS1_2_SERVER_HELLO |
    constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS,
};

/** A token that starts with one of these makes the server fail there. */
export const SERVER_FAULTS = [
  'hello',
  'parse',
  'add',
  'verify',
  'trace',
  'reject',
  'never',
  'unanswered',
  'destroy',
] as const;
export type ServerFault = (typeof SERVER_FAULTS)[number];

export type Ports = Record<'tls' | 'http', number>;

export interface Usage {
  rss: number;
  descriptors: number;
}

export type Tally = Record<string, number>;

export function sometimesLater(answer: () => void): void | Promise<void> {
  return randomInt(2) ? answer() : sleep(randomInt(4)).then(answer);
}
