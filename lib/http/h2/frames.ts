// HTTP/2 frames, as in RFC 9113.
import type { Http2Opening, Http2Priority, Http2Setting } from '../../impersonate/spec/http-spec';
import { EMPTY } from '../../wire/constants';

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FrameType = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  goaway: 7,
  windowUpdate: 8,
  continuation: 9,
} as const;
export const Flag = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 0x20 } as const;
export const Setting = {
  headerTableSize: 1,
  enablePush: 2,
  maxConcurrentStreams: 3,
  initialWindowSize: 4,
  maxFrameSize: 5,
} as const;
export const INITIAL_WINDOW = 65_535;
/** What every peer accepts. */
const FRAME_SIZE = 16_384;
const HEADER_SIZE = 9;
const STREAM_BITS = 0x7fffffff;

export interface Frame {
  type: number;
  flags: number;
  stream: number;
  payload: Buffer;
}

type Dependency = Omit<Http2Priority, 'stream'>;

/** Splits a stream of bytes into frames. */
export class FrameReader {
  private readonly header = Buffer.alloc(HEADER_SIZE);
  private headerLength = 0;
  private missing = 0;
  private parts: Buffer[] = [];

  /** `keeps` says which types need their payload. The first `skipped` bytes are a preface. */
  constructor(
    private readonly keeps: (type: number) => boolean,
    private skipped = 0,
  ) {}

  /** The frames that end in this chunk. */
  push(chunk: Buffer): Frame[] {
    const { header } = this;
    const frames: Frame[] = [];
    let at = Math.min(this.skipped, chunk.length);
    this.skipped -= at;
    while (at < chunk.length) {
      if (this.headerLength < HEADER_SIZE) {
        header[this.headerLength++] = chunk[at++] as number;
        if (this.headerLength < HEADER_SIZE) continue;
        this.missing = header.readUIntBE(0, 3);
      }
      const type = header.readUInt8(3);
      const taken = Math.min(this.missing, chunk.length - at);
      if (taken > 0 && this.keeps(type)) this.parts.push(chunk.subarray(at, at + taken));
      at += taken;
      if ((this.missing -= taken) > 0) break;
      const payload = this.parts.length > 1 ? Buffer.concat(this.parts) : (this.parts[0] ?? EMPTY);
      frames.push({
        type,
        flags: header.readUInt8(4),
        stream: header.readUInt32BE(5) & STREAM_BITS,
        payload,
      });
      this.headerLength = 0;
      this.parts = [];
    }
    return frames;
  }
}

export function frameHeader(type: number, flags: number, stream: number, length: number): Buffer {
  const header = Buffer.allocUnsafe(HEADER_SIZE);
  header.writeUIntBE(length, 0, 3);
  header[3] = type;
  header[4] = flags;
  header.writeUInt32BE(stream, 5);
  return header;
}

const frame = (type: number, flags: number, stream: number, payload: Buffer): Buffer[] => [
  frameHeader(type, flags, stream, payload.length),
  payload,
];

function writeDependency({ exclusive, parent, weight }: Dependency): Buffer {
  const bytes = Buffer.allocUnsafe(5);
  bytes.writeUInt32BE(parent + (exclusive ? 2 ** 31 : 0));
  bytes[4] = weight - 1;
  return bytes;
}

export function windowUpdateFrame(stream: number, increment: number): Buffer[] {
  if (increment === 0) return [];
  const payload = Buffer.allocUnsafe(4);
  payload.writeUInt32BE(increment);
  return frame(FrameType.windowUpdate, 0, stream, payload);
}

/** All that a client sends before its first request. */
export function writeOpening({ settings, windowUpdate, priorities }: Http2Opening): Buffer {
  const payload = Buffer.alloc(6 * settings.length);
  for (const [index, { id, value }] of settings.entries()) {
    payload.writeUInt16BE(id, 6 * index);
    payload.writeUInt32BE(value, 6 * index + 2);
  }
  return Buffer.concat([
    PREFACE,
    ...frame(FrameType.settings, 0, 0, payload),
    ...windowUpdateFrame(0, windowUpdate),
    ...priorities.flatMap((each) =>
      frame(FrameType.priority, 0, each.stream, writeDependency(each)),
    ),
  ]);
}

/** A HEADERS frame, and as many CONTINUATION frames as the block needs. */
export function headersFrames(
  stream: number,
  endsStream: boolean,
  block: Buffer,
  dependency?: Dependency,
): Buffer[] {
  const payload = dependency ? Buffer.concat([writeDependency(dependency), block]) : block;
  const firstFlags = (endsStream ? Flag.endStream : 0) | (dependency ? Flag.priority : 0);
  const frames: Buffer[] = [];
  for (let at = 0; at < payload.length; at += FRAME_SIZE) {
    const flags =
      (at === 0 ? firstFlags : 0) | (at + FRAME_SIZE >= payload.length ? Flag.endHeaders : 0);
    frames.push(
      ...frame(
        at === 0 ? FrameType.headers : FrameType.continuation,
        flags,
        stream,
        payload.subarray(at, at + FRAME_SIZE),
      ),
    );
  }
  return frames;
}

// The readers below pass over a payload that is too short. Refusing it is left to nghttp2.

export function readSettings(payload: Buffer): Http2Setting[] {
  return Array.from({ length: Math.floor(payload.length / 6) }, (_, index) => ({
    id: payload.readUInt16BE(6 * index),
    value: payload.readUInt32BE(6 * index + 2),
  }));
}

/** The stream or the increment that a GOAWAY or a WINDOW_UPDATE starts with. */
export const readUint31 = (payload: Buffer): number =>
  payload.length < 4 ? 0 : payload.readUInt32BE() & STREAM_BITS;

export function readDependency(payload: Buffer): Dependency | undefined {
  if (payload.length < 5) return undefined;
  return {
    exclusive: payload.readUInt8(0) >= 0x80,
    parent: readUint31(payload),
    weight: payload.readUInt8(4) + 1,
  };
}

export function readHeaders({ flags, payload }: Frame): { block: Buffer; dependency?: Dependency } {
  const content =
    flags & Flag.padded
      ? payload.subarray(1, Math.max(payload.length - (payload[0] ?? 0), 0))
      : payload;
  return flags & Flag.priority
    ? { block: content.subarray(5), dependency: readDependency(content) }
    : { block: content };
}
