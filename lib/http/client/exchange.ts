// A request and its response, between fetch and whichever connection carries them. Sockets never
// keep the process alive. The timers here do, for as long as someone waits.
import { finished, Readable, type Writable } from 'node:stream';
import { types } from 'node:util';
import { codedError } from '../../base/errors';
import { wrongType } from '../../base/validate';
import type { Header } from '../h2/hpack-table';
import { Hop } from './hop';
import { MAX_HEADER_BYTES, MAX_RESPONSE_HEADERS, startTimer, type Timeouts } from './limits';

export interface ResponseHead {
  status: number;
  statusText: string;
  headers: Header[];
}

/** Whoever has the exchange now: the pool's queue, or a connection. */
export interface Carrier {
  resume?(): void;
  cancel(reason: unknown): void;
}

/** Reading stops when this much waits for the caller. */
const HIGH_WATER = 65_536;
/** A large body goes in pieces, so that its progress shows. */
const UPLOAD_PIECE = 262_144;
const IDEMPOTENT = ['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS'];

export const cutShort = (cause?: unknown): Error =>
  codedError('TRUNCATED_BODY', 'The response was cut short', { cause });

export function pairUp(rawHeaders: readonly string[]): Header[] {
  const headers: Header[] = [];
  for (let at = 0; at < rawHeaders.length; at += 2)
    headers.push([rawHeaders[at] as string, rawHeaders[at + 1] as string]);
  return headers;
}

export const valuesOf = (headers: readonly Header[], key: string): string[] =>
  headers.filter(([name]) => name.toLowerCase() === key).map(([, value]) => value);

async function* inPieces(content: Buffer | Blob): AsyncIterable<Uint8Array> {
  for await (const chunk of content instanceof Blob
    ? (content.stream() as AsyncIterable<Uint8Array>)
    : [content]) {
    for (let at = 0; at < chunk.length; at += UPLOAD_PIECE)
      yield chunk.subarray(at, at + UPLOAD_PIECE);
  }
}

export class Exchange {
  readonly head: Promise<ResponseHead>;
  carrier: Carrier | undefined;
  hasHead = false;
  /** Nothing more will come from the server. */
  isOver = false;
  retries = 0;
  onOver: (() => void) | undefined;

  private settleHead!: { resolve(head: ResponseHead): void; reject(error: unknown): void };
  private failure: { error: unknown } | undefined;
  private timer: NodeJS.Timeout | undefined;
  private chunks: Buffer[] = [];
  private waitingBytes = 0;
  /** Shared, since a decoder may still be reading ahead when its caller reads on. */
  private arrival: Promise<void> | undefined;
  private wakeReader: (() => void) | undefined;
  private source: Readable | undefined;

  constructor(
    readonly hop: Hop,
    private readonly timeouts: Timeouts,
  ) {
    this.head = new Promise((resolve, reject) => (this.settleHead = { resolve, reject }));
    this.limit('headersTimeout', 'No response');
  }

  get isOneShot(): boolean {
    return this.hop.body?.content instanceof Readable;
  }

  /** `wasProcessed` is false only if the server is known not to have acted on it. */
  mayRepeat(wasProcessed: boolean): boolean {
    if (this.isOver || this.hasHead || (this.isOneShot && this.source)) return false;
    return !wasProcessed || IDEMPOTENT.includes(this.hop.method);
  }

  /** Writes the request's body, and ends `target`. */
  upload(target: Writable): void {
    const content = this.hop.body?.content;
    if (!content || (Buffer.isBuffer(content) && content.length <= UPLOAD_PIECE))
      return void target.end(content);
    this.source?.removeAllListeners('data').destroy();
    const source = (this.source =
      content instanceof Readable
        ? content
        : Readable.from(inPieces(content), { highWaterMark: 1 }));
    const { declaredLength } = this.hop;
    const wrongLength = (): void =>
      this.fail(
        codedError('INVALID_ARG_VALUE', "The content-length header is not the body's length"),
      );
    let sent = 0;
    source.on('data', (chunk: unknown) => {
      if (typeof chunk !== 'string' && !types.isUint8Array(chunk))
        return this.fail(wrongType("A body's chunk", 'bytes or text', chunk));
      if ((sent += Buffer.byteLength(chunk)) > (declaredLength ?? Infinity)) return wrongLength();
      if (!this.hasHead) this.timer?.refresh();
      if (this.isOver || !target.write(chunk)) source.pause();
    });
    target.on('drain', () => source.resume());
    finished(source.resume(), { writable: false }, (error) => {
      if (this.source !== source || this.isOver) return;
      if (error) this.fail(error);
      else if (sent < (declaredLength ?? 0)) wrongLength();
      else target.end();
    });
  }

  respond(head: ResponseHead): void {
    if (this.isOver) return;
    const size = head.headers.reduce((sum, [name, value]) => sum + name.length + value.length, 0);
    if (size > MAX_HEADER_BYTES || head.headers.length > MAX_RESPONSE_HEADERS)
      return this.fail(headersTooLarge());
    clearTimeout(this.timer);
    this.hasHead = true;
    this.settleHead.resolve(head);
  }

  /** Returns false if the carrier should pause. */
  push(chunk: Buffer): boolean {
    if (this.isOver || chunk.length === 0) return true;
    this.chunks.push(chunk);
    this.wake();
    return (this.waitingBytes += chunk.length) < HIGH_WATER;
  }

  end(): void {
    if (this.isOver) return;
    this.isOver = true;
    this.carrier = undefined;
    clearTimeout(this.timer);
    const content = this.hop.body?.content;
    (this.source ?? (content instanceof Readable ? content : undefined))?.destroy();
    this.wake();
    this.onOver?.();
  }

  /** Also how the caller gives up. */
  fail(error: unknown): void {
    if (this.isOver) return;
    const { carrier } = this;
    this.failure = { error };
    this.settleHead.reject(error);
    this.end();
    carrier?.cancel(error);
  }

  /** What has come of the response's body since the last call. It is empty at the end. */
  async read(): Promise<Buffer[]> {
    while (this.chunks.length === 0 && !this.isOver) {
      await (this.arrival ??= new Promise((resolve) => {
        this.wakeReader = resolve;
        this.limit('bodyTimeout', 'Nothing more of the body');
      }));
    }
    if (this.failure) throw this.failure.error;
    const { chunks, waitingBytes } = this;
    [this.chunks, this.waitingBytes] = [[], 0];
    if (waitingBytes >= HIGH_WATER) this.carrier?.resume?.();
    return chunks;
  }

  private wake(): void {
    if (!this.wakeReader) return;
    clearTimeout(this.timer);
    this.wakeReader();
    this.wakeReader = this.arrival = undefined;
  }

  private limit(name: keyof Timeouts, what: string): void {
    const timeout = this.timeouts[name];
    this.timer = startTimer(timeout, () =>
      this.fail(codedError('TIMEOUT', `${what} within the ${name} of ${timeout} ms`)),
    );
  }
}

export const headersTooLarge = (cause?: unknown): Error =>
  codedError(
    'LIMIT_EXCEEDED',
    `A response may have ${MAX_RESPONSE_HEADERS} headers, of ${MAX_HEADER_BYTES} bytes in all`,
    { cause },
  );
