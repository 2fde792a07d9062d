import { IncomingMessage } from 'node:http';
import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import { Server, Socket } from 'node:net';
import { Stream, type Duplex } from 'node:stream';
import { Server as TlsServer, type TLSSocket } from 'node:tls';
import { codedError } from '../../base/errors';
import { Listeners } from '../../base/listeners';
import { checkFields } from '../../base/options';
import { checkTimeout, kindOf, wrongType } from '../../base/validate';
import { akamaiString } from '../../impersonate/spec/akamai';
import type { Http2Opening } from '../../impersonate/spec/http-spec';
import type { Registration, SocketOrRequest } from '../../index';
import { INITIAL_WINDOW } from '../h2/frames';
import { holdOpening } from './hold';
import type { OpeningFrames } from './opening';

export interface Http2Fingerprint extends Http2Opening {
  /** As in `1:65536;2:0;4:6291456;6:262144|15663105|0|m,a,s,p`. */
  akamai: string;
}

export interface HttpFingerprint {
  /** As Node gives it: '1.0', '1.1' or '2.0'. */
  httpVersion: string;
  /** The names as they came, with their letter case and their repeats, and without pseudo-headers. */
  headerOrder: string[];
  http2?: Http2Fingerprint;
}

export interface TrackHttpOptions {
  /** For an HTTP/2 client's SETTINGS, in milliseconds. The default is 10,000, and 0 waits for ever. */
  timeout?: number;
}

interface Seen {
  httpVersion: string;
  rawHeaders: readonly string[];
  opening?: OpeningFrames;
}

interface Holder {
  [SEEN]?: Seen;
  raw?: Holder;
  req?: Holder;
  stream?: Holder;
}

const SEEN = Symbol('tlscraft http');

export function fingerprintOf({ httpVersion, rawHeaders, opening }: Seen): HttpFingerprint {
  const names = rawHeaders.filter((_, at) => at % 2 === 0);
  const headerOrder = names.filter((name) => !name.startsWith(':'));
  if (!opening) return { httpVersion, headerOrder };
  const http2 = {
    ...structuredClone(opening),
    pseudoHeaderOrder: names.filter((name) => name.startsWith(':')),
  };
  return { httpVersion, headerOrder, http2: { ...http2, akamai: akamaiString(http2) } };
}

function watchStreams(session: ServerHttp2Session, opening: OpeningFrames): void {
  // A client that waited for our SETTINGS has widened the window by the time of its first request.
  session.prependOnceListener('stream', () => {
    opening.windowUpdate ||= Math.max((session.state.remoteWindowSize ?? 0) - INITIAL_WINDOW, 0);
  });
  session.prependListener(
    'stream',
    (stream: ServerHttp2Stream, _headers, _flags, rawHeaders: string[] = []) => {
      (stream as Holder)[SEEN] = { httpVersion: '2.0', rawHeaders, opening };
    },
  );
}

class Tracker {
  /** The time limit of each registration. */
  readonly timeouts = new Listeners<number>();
  private readonly emit: (event: string | symbol, ...args: unknown[]) => boolean;
  /** Node makes the session within the event that brings its socket. */
  private handingOver: OpeningFrames | undefined;

  private readonly held = new Set<Duplex>();

  constructor(private readonly server: Server) {
    const close = server.close.bind(server);
    // These have no session yet, so nobody else would close them.
    server.close = (callback) => {
      for (const socket of this.held) socket.destroy();
      return close(callback);
    };
    this.emit = server.emit.bind(server);
    server.emit = (event: string | symbol, ...args: unknown[]) =>
      this.intercept(event, args[0]) || this.emit(event, ...args);
  }

  /** Returns true if the event is held back. */
  private intercept(event: string | symbol, subject: unknown): boolean {
    const timeout = this.timeouts.all.at(-1);
    if (event === 'session' && this.handingOver)
      watchStreams(subject as ServerHttp2Session, this.handingOver);
    if (timeout === undefined) return false;
    if (subject instanceof IncomingMessage) {
      (subject as Holder)[SEEN] = {
        httpVersion: subject.httpVersion,
        rawHeaders: subject.rawHeaders,
      };
    } else if (this.startsHttp2(event, subject)) {
      this.hold(event, subject as Duplex, timeout);
      return true;
    }
    return false;
  }

  private startsHttp2(event: string | symbol, socket: unknown): boolean {
    if (!('updateSettings' in this.server)) return false;
    if (!(this.server instanceof TlsServer)) return event === 'connection';
    return event === 'secureConnection' && (socket as TLSSocket).alpnProtocol === 'h2';
  }

  private hold(event: string | symbol, socket: Duplex, timeout: number): void {
    const release = (): void => void this.held.delete(socket);
    this.held.add(socket.once('close', release));
    holdOpening(socket, timeout, (result) => {
      release();
      socket.off('close', release);
      if (result instanceof Error) {
        this.emit(
          this.server instanceof TlsServer ? 'tlsClientError' : 'clientError',
          result,
          socket,
        );
        return void socket.destroy();
      }
      this.handingOver = result;
      try {
        this.emit(event, socket);
      } finally {
        this.handingOver = undefined;
      }
    });
  }
}

const trackers = new WeakMap<Server, Tracker>();

/** Keeps what `getHttpFingerprint` needs, for the requests of an `http2`, `https` or `http` server. */
export function trackHttpFingerprints(
  server: Server,
  options: TrackHttpOptions = {},
): Registration {
  if (!(server instanceof Server) || !('setTimeout' in server))
    throw codedError(
      'INVALID_TARGET',
      `server must be an HTTP/2, HTTPS or HTTP server, such as Fastify's app.server, but is ${kindOf(server)}`,
    );
  checkFields(options, 'options', ['timeout']);
  const timeout = checkTimeout(options.timeout, 10_000);
  const tracker = trackers.get(server) ?? new Tracker(server);
  trackers.set(server, tracker);
  return { remove: tracker.timeouts.add(timeout) };
}

/** Takes a request, a response or an HTTP/2 stream. Undefined if its server was not tracked. */
export function getHttpFingerprint(request: SocketOrRequest): HttpFingerprint | undefined {
  const { raw = request, req } = (request ?? {}) as { raw?: unknown; req?: unknown };
  if (!(raw instanceof Stream || req instanceof Stream) || request instanceof Socket)
    throw wrongType('request', 'a request', request);
  const holders = [raw, req, (raw as Holder).req] as (Holder | undefined)[];
  const seen = holders.map((each) => each?.[SEEN] ?? each?.stream?.[SEEN]).find(Boolean);
  return seen && fingerprintOf(seen);
}
