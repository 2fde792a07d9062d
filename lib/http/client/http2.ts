// One HTTP/2 connection, on Node's http2 behind a rewriter.
import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type Settings,
} from 'node:http2';
import type { Socket } from 'node:net';
import { codedError, isCoded } from '../../base/errors';
import { INITIAL_WINDOW } from '../h2/frames';
import { Rewriter, type OutgoingHeaders, type RewriterHooks } from '../h2/rewriter';
import { HttpConnection, type ConnectionEvents } from './connection';
import { cutShort, Exchange, pairUp } from './exchange';
import { MAX_RESPONSE_HEADERS } from './limits';
import type { HttpProfile } from './profile';

/** Until the server has said how many it allows. */
const ASSUMED_STREAMS = 100;
const MAX_STREAMS = 1000;
const LAST_STREAM = 2 ** 31 - 3;
/** Far more than Node needs for what is buffered. A stream with a damaged end never ends. */
const MAX_TURNS_TO_DRAIN = 1000;

interface OpenStream {
  exchange: Exchange;
  stream: ClientHttp2Stream;
  wasSent: boolean;
  wasReset: boolean;
  isWhole: boolean;
  /** The exchange has ended, failed or moved on. */
  isSettled: boolean;
}

const isTimeout = (reason: unknown): boolean =>
  isCoded(reason)
    ? reason.code === 'ERR_TLSCRAFT_TIMEOUT'
    : reason instanceof Error && reason.name === 'TimeoutError';

export class Http2Connection extends HttpConnection implements RewriterHooks {
  readonly isMultiplexed = true;
  private readonly session: ClientHttp2Session;
  private readonly streams = new Map<number, OpenStream>();
  private readonly firstStream: number;
  private streamLimit: number | undefined;
  /** The last stream that the server may have acted on. */
  private lastStream = Infinity;
  private hasServed = false;

  constructor(
    socket: Socket,
    events: ConnectionEvents,
    idleTimeout: number,
    { http2: spec, localSettings }: HttpProfile,
  ) {
    super(socket, events, idleTimeout);
    const rewriter = new Rewriter(socket, spec, this);
    const session = (this.session = connect('https://placeholder', {
      createConnection: () => rewriter,
      settings: localSettings,
      // In megabytes. The default stalls a session with a few unread responses, which their windows limit.
      maxSessionMemory: 2 ** 20,
      maxHeaderListPairs: 2 * MAX_RESPONSE_HEADERS,
    }));
    this.firstStream = spec.firstStream ?? 1;
    // It is documented, and missing from Node's types.
    (session as unknown as { setNextStreamID(id: number): void }).setNextStreamID(this.firstStream);
    if (spec.windowUpdate > 0) session.setLocalWindowSize(INITIAL_WINDOW + spec.windowUpdate);
    session.on('remoteSettings', ({ maxConcurrentStreams = MAX_STREAMS }: Settings) => {
      this.streamLimit = Math.min(maxConcurrentStreams, MAX_STREAMS);
      events.onChange();
    });
    session.on('stream', (pushed) => pushed.on('error', () => {}).close(constants.NGHTTP2_CANCEL));
    session
      .on('error', (error: Error) => (this.socketError ??= error))
      .on('close', () => this.close());
    rewriter.on('error', () => {}).on('close', () => this.close());
    socket.on('end', () => this.close());
    socket.on('close', () => setImmediate(() => this.tearDown(rewriter)));
  }

  protected get isIdle(): boolean {
    return this.streams.size === 0;
  }

  hasRoomFor(exchange: Exchange): boolean {
    // A body that can be sent only once must not risk a refusal.
    const limit = this.streamLimit ?? (exchange.isOneShot ? 0 : ASSUMED_STREAMS);
    return this.isOpen && this.streams.size < limit;
  }

  send(exchange: Exchange): void {
    const { method, body } = exchange.hop;
    this.wasUsed = true;
    const endStream = !body || body.length === 0;
    if (this.session.destroyed || this.session.closed) {
      this.isOpen = false;
      return this.events.sendAgain(exchange, this.lossOf(), false);
    }
    // nghttp2 has to know of HEAD, whose response has a length and no body.
    const stream = this.session.request(
      { ':method': method === 'HEAD' ? method : 'POST' },
      { endStream },
    );
    const id = stream.id as number;
    const open: OpenStream = {
      exchange,
      stream,
      wasSent: false,
      wasReset: false,
      isWhole: false,
      isSettled: false,
    };
    this.streams.set(id, open);
    if (id >= LAST_STREAM) this.isOpen = false;
    exchange.carrier = {
      resume: () => stream.resume(),
      cancel: (reason) => {
        // The connection may be dead, which nothing else would show.
        if (isTimeout(reason)) this.isOpen = false;
        this.settle(id, open);
      },
    };
    let [length, received] = [NaN, 0];
    stream.on('response', (headers, _flags, rawHeaders?: string[]) => {
      const status = Number(headers[':status']);
      if (method !== 'HEAD' && status !== 304 && status !== 204)
        length = Number(headers['content-length']);
      this.hasServed = true;
      if (open.isSettled) return;
      exchange.respond({
        status,
        statusText: '',
        headers: pairUp(rawHeaders ?? []).filter(([name]) => name[0] !== ':'),
      });
    });
    stream.on('data', (chunk: Buffer) => {
      received += chunk.length;
      if (!open.isSettled && !exchange.push(chunk) && !open.isWhole) stream.pause();
    });
    stream.on('end', () => {
      const isComplete = Number.isNaN(length) ? !stream.rstCode : received === length;
      if (open.isWhole && !open.isSettled && exchange.hasHead && isComplete) exchange.end();
      this.settle(id, open);
    });
    stream.on('error', (error: Error) => this.settle(id, open, error));
    stream.on('close', () => {
      this.settle(id, open);
      this.streams.delete(id);
      this.onExchangeDone();
    });
    if (!endStream) exchange.upload(stream);
  }

  headersOf(id: number): OutgoingHeaders | undefined {
    const open = this.streams.get(id);
    if (!open) return undefined;
    const { hop } = open.exchange;
    const { priority } = hop;
    const parent =
      priority?.parent === 'previous'
        ? this.previousStream(priority.weight)
        : (priority?.parent ?? 0);
    open.wasSent = true;
    return {
      headers: hop.http2Headers(),
      dependency: priority && { ...priority, parent: parent === id ? 0 : parent },
    };
  }

  isGivenUp(id: number): boolean {
    return this.streams.get(id)?.isSettled ?? true;
  }

  onWhole(id: number): void {
    const open = this.streams.get(id);
    if (!open || open.wasReset) return;
    open.isWhole = true;
    // Node drops what a stream still holds when the connection closes.
    open.stream.resume();
  }

  onReset(id: number): void {
    const open = this.streams.get(id);
    if (open) open.wasReset = true;
  }

  onProtocolError(): void {
    this.socketError ??= codedError('MALFORMED_HTTP2', 'The server broke the rules of HTTP/2');
    this.isOpen = false;
    setImmediate(() => this.close());
  }

  onGoaway(lastStream: number): void {
    this.isOpen = false;
    this.lastStream = Math.min(this.lastStream, lastStream);
    setImmediate(() => this.onExchangeDone());
  }

  /** Chrome keeps its streams in one chain, with the urgent ones first. */
  private previousStream(weight: number): number {
    let [parent, parentWeight] = [0, Infinity];
    for (const [id, { exchange, wasSent, isWhole }] of this.streams) {
      const other = exchange.hop.priority?.weight ?? 0;
      if (wasSent && !isWhole && other >= weight && other <= parentWeight)
        [parent, parentWeight] = [id, other];
    }
    return parent;
  }

  private lossOf(stream?: ClientHttp2Stream): Error {
    const what =
      this.isOpen && stream
        ? `reset the stream, with code ${stream.rstCode ?? 0}`
        : 'closed the connection';
    return codedError('FETCH_FAILED', `The server ${what}`, { cause: this.socketError });
  }

  private settle(id: number, open: OpenStream, error?: Error): void {
    if (open.isSettled) return;
    const { exchange, stream, isWhole } = open;
    open.isSettled = true;
    if (!exchange.isOver) this.onLost(id, open, error);
    if (stream.destroyed) return;
    if (!isWhole || !stream.writableFinished) stream.close(constants.NGHTTP2_CANCEL);
    stream.resume();
  }

  private onLost(id: number, { exchange, stream, wasSent }: OpenStream, cause?: Error): void {
    if (exchange.hasHead) return exchange.fail(cutShort(this.socketError ?? cause));
    const error = this.lossOf(stream);
    const wasRefused =
      !wasSent || id > this.lastStream || stream.rstCode === constants.NGHTTP2_REFUSED_STREAM;
    // The server may have closed an idle connection just as the request went out.
    const wasStale = this.hasServed && this.socket.destroyed;
    if (!(wasRefused || wasStale) || !exchange.mayRepeat(!wasRefused)) return exchange.fail(error);
    this.events.sendAgain(
      exchange,
      error,
      id > this.lastStream && this.lastStream >= this.firstStream,
    );
  }

  /** Node does not read while it writes, so a response that came whole may still be on its way in. */
  private tearDown(rewriter: Rewriter, turns = 0): void {
    const isDraining = [...this.streams.values()].some((open) => open.isWhole && !open.isSettled);
    if (isDraining && turns < MAX_TURNS_TO_DRAIN)
      return void setImmediate(() => this.tearDown(rewriter, turns + 1));
    for (const [id, open] of this.streams) this.settle(id, open);
    this.session.destroy();
    rewriter.destroy();
  }
}
