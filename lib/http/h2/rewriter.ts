// Stands between Node's HTTP/2 client and the socket. nghttp2 keeps the streams, the flow control
// and all decoding. What it writes of the opening and of each header block is replaced by ours.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { HpackStyle, Http2Priority, Http2Spec } from '../../impersonate/spec/http-spec';
import {
  Flag,
  frameHeader,
  FrameReader,
  FrameType,
  headersFrames,
  PREFACE,
  readSettings,
  readUint31,
  Setting,
  windowUpdateFrame,
  writeOpening,
  type Frame,
} from './frames';
import { HpackEncoder } from './hpack-encoder';
import type { Header } from './hpack-table';

export interface OutgoingHeaders {
  headers: readonly Header[];
  dependency?: Omit<Http2Priority, 'stream'>;
}

export interface RewriterHooks {
  /** Asked as the stream's HEADERS frame goes out. */
  headersOf(stream: number): OutgoingHeaders | undefined;
  isGivenUp(stream: number): boolean;
  /** The server has sent the stream's last frame. Node ends a stream that was cut in the same way. */
  onWhole(stream: number): void;
  onReset(stream: number): void;
  onGoaway(lastStream: number): void;
  /** nghttp2 has given the connection up. Older Nodes leave it open. */
  onProtocolError(): void;
}

export const USUAL_HPACK: HpackStyle = {
  huffman: 'shorter',
  nameReference: 'firstStatic',
  notIndexed: [':path'],
};

const isSettingsOrGoaway = (type: number): boolean =>
  type === FrameType.settings || type === FrameType.goaway;

export class Rewriter extends Duplex {
  private readonly outgoing = new FrameReader(() => true, PREFACE.length);
  private readonly incoming = new FrameReader(isSettingsOrGoaway);
  private readonly encoder: HpackEncoder;
  /** The table sizes in each SETTINGS frame that we have not acknowledged yet. */
  private readonly tableSizes: number[][] = [];
  private hasSentWindow: boolean;

  constructor(
    private readonly socket: Socket,
    private readonly spec: Http2Spec,
    private readonly hooks: RewriterHooks,
  ) {
    super();
    this.encoder = new HpackEncoder(spec.hpack ?? USUAL_HPACK);
    this.hasSentWindow = spec.windowUpdate === 0;
    socket.write(writeOpening(spec));
    socket.on('data', (chunk: Buffer) => {
      for (const frame of this.incoming.push(chunk)) this.observe(frame);
      if (!this.push(chunk)) socket.pause();
    });
  }

  override _read(): void {
    this.socket.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const parts = chunks
      .flatMap(({ chunk }) => this.outgoing.push(chunk))
      .flatMap((frame) => this.rewrite(frame));
    // The socket reports its own errors.
    if (parts.length === 0 || !this.socket.writable) done();
    else this.socket.write(Buffer.concat(parts), () => done());
  }

  private observe({ type, flags, stream, payload }: Frame): void {
    if (type === FrameType.data || type === FrameType.headers) {
      if (flags & Flag.endStream) this.hooks.onWhole(stream);
    } else if (type === FrameType.reset) {
      this.hooks.onReset(stream);
    } else if (type === FrameType.goaway) {
      this.hooks.onGoaway(readUint31(payload));
    } else if (type === FrameType.settings && !(flags & Flag.ack)) {
      const sizes = readSettings(payload).filter(({ id }) => id === Setting.headerTableSize);
      this.tableSizes.push(sizes.map(({ value }) => value));
    }
  }

  private rewrite({ type, flags, stream, payload }: Frame): Buffer[] {
    if (type === FrameType.headers) {
      const outgoing = this.hooks.headersOf(stream);
      if (!outgoing) return (this.socket.destroy(), []);
      const { headers, dependency } = outgoing;
      return [
        ...headersFrames(
          stream,
          Boolean(flags & Flag.endStream),
          this.encoder.encode(headers),
          dependency,
        ),
        ...windowUpdateFrame(stream, this.spec.streamWindowUpdate ?? 0),
      ];
    }
    if (type === FrameType.settings) {
      if (!(flags & Flag.ack)) return [];
      for (const size of this.tableSizes.shift() ?? []) this.encoder.setTableSize(size);
    } else if (type === FrameType.goaway && payload.readUInt32BE(4) !== 0) {
      this.hooks.onProtocolError();
    } else if (type === FrameType.data && this.hooks.isGivenUp(stream)) {
      // Node ends a request that it resets, and a server would take the part that it has for the whole.
      flags &= ~Flag.endStream;
    } else if (type === FrameType.windowUpdate && stream === 0 && !this.hasSentWindow) {
      this.hasSentWindow = true;
      return [];
    }
    return [frameHeader(type, flags, stream, payload.length), payload];
  }
}
