// What only several connections show: whether a client shuffles its extensions, and all its kinds of request.
import type { TLSSocket } from 'node:tls';
import { learnHttpSpec } from '../http/fingerprint/learn';
import { Recording, type Visit } from '../http/fingerprint/recording';
import { toHelloSpec, type ClientHello, type HelloSpec } from '../index';
import { Extension, isGrease } from '../wire/constants';

const MAX_KINDS = 256;
const MAX_VISITORS = 64;
const MAX_CONNECTIONS = 8;
/** These come and go with resumption and with the hello's size. */
const PASSING: readonly number[] = [Extension.padding, Extension.preSharedKey, Extension.earlyData];

function orderOf({ extensions }: ClientHello): number[] {
  return extensions
    .map(({ type }) => type)
    .filter((type) => !isGrease(type) && !PASSING.includes(type));
}

function kindOf(hello: ClientHello): string {
  const lists = [hello.cipherSuites, hello.signatureAlgorithms, orderOf(hello).toSorted()];
  return lists.map((list) => list.filter((id) => !isGrease(id)).join()).join(' ');
}

/** The same for each connection of one program on one machine, resumed or not. */
export const senderOf = (hello: ClientHello, { remoteAddress }: TLSSocket): string =>
  `${remoteAddress} ${hello.cipherSuites.filter((id) => !isGrease(id)).join()}`;

export class Visitors {
  private readonly recordings = new Map<string, Recording[]>();
  private readonly kinds = new Map<string, { order: string; shuffles: boolean }>();

  add(hello: ClientHello): void {
    const [kind, order] = [kindOf(hello), orderOf(hello).join()];
    const known = this.kinds.get(kind);
    if (known) known.shuffles ||= known.order !== order;
    else if (this.kinds.size < MAX_KINDS) this.kinds.set(kind, { order, shuffles: false });
  }

  /** Returns this visitor's connections so far. */
  addVisit(hello: ClientHello, { socket, request, recording }: Visit): Recording[] {
    const key = `${senderOf(hello, socket)} ${request.headers['user-agent']}`;
    const recordings = this.recordings.get(key) ?? [];
    if (!recordings.includes(recording) && recordings.length < MAX_CONNECTIONS)
      recordings.push(recording);
    this.recordings.set(key, recordings);
    if (this.recordings.size > MAX_VISITORS)
      this.recordings.delete(this.recordings.keys().next().value as string);
    return recordings;
  }

  specOf(hello: ClientHello, recordings: Recording[] = []): HelloSpec {
    const http = learnHttpSpec(recordings);
    const shuffles = this.kinds.get(kindOf(hello))?.shuffles;
    return {
      ...toHelloSpec(hello),
      ...(shuffles && { shuffleExtensions: true }),
      ...(http && { http }),
    };
  }
}
