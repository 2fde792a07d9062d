// A server that sees every frame of its visitors, to learn their profiles. That costs it Node's
// native read path, so `trackHttpFingerprints` does without.
import {
  createServer as createHttp1Server,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import {
  createServer as createHttp2Server,
  type Http2ServerRequest,
  type Http2ServerResponse,
} from 'node:http2';
import { Duplex } from 'node:stream';
import { createServer, type Server, type TlsOptions, type TLSSocket } from 'node:tls';
import { isCoded } from '../../base/errors';
import type { Http2Priority } from '../../impersonate/spec/http-spec';
import { pairUp } from '../client/exchange';
import { Flag, FrameType, readHeaders, readUint31, type Frame } from '../h2/frames';
import { HpackDecoder, type DecodedHeader } from '../h2/hpack-decoder';
import { DEFAULT_TABLE_SIZE, entrySize, type Header } from '../h2/hpack-table';
import { OpeningReader, type OpeningFrames } from './opening';

export interface RecordedRequest {
  /** With the pseudo-headers, which are made up for HTTP/1.1. */
  headers: Header[];
  http2?: {
    stream: number;
    block: Buffer;
    decoded: DecodedHeader[];
    dependency: Omit<Http2Priority, 'stream'> | undefined;
    windowUpdate?: number;
    /** Whether the client had acknowledged the server's SETTINGS. */
    isAfterAck: boolean;
  };
}

/** Past these, a connection is served and no longer recorded. */
const MAX_RECORDED_BYTES = 131_072;
const MAX_RECORDED_REQUESTS = 32;
const MAX_RECORDED_HEADERS = 128;
const IDLE_TIMEOUT = 30_000;

export function recordOf({
  httpVersionMajor,
  method = '',
  url = '',
  rawHeaders,
}: Visit['request']): RecordedRequest {
  const pseudo: Header[] =
    httpVersionMajor === 2
      ? []
      : [
          [':method', method],
          [':path', url],
        ];
  return { headers: [...pseudo, ...pairUp(rawHeaders)] };
}

/** What one connection has sent. */
export class Recording {
  readonly requests: RecordedRequest[] = [];
  readonly frames: Frame[] = [];
  private readonly reader = new OpeningReader();
  private readonly decoder = new HpackDecoder();
  private started: (ReturnType<typeof readHeaders> & { stream: number }) | undefined;
  private hasAcknowledged = false;
  private size = 0;

  get opening(): OpeningFrames | undefined {
    return this.reader.hasSettings ? this.reader.opening : undefined;
  }

  addHttp2(chunk: Buffer): void {
    if ((this.size += chunk.length) > MAX_RECORDED_BYTES) return;
    try {
      for (const frame of this.reader.push(chunk)) this.read(frame);
    } catch (error) {
      // nghttp2 refuses the same bytes.
      if (!isCoded(error)) throw error;
      this.size = Infinity;
    }
  }

  addHttp1(request: IncomingMessage): void {
    this.add(recordOf(request));
  }

  private add(request: RecordedRequest): void {
    const { headers } = request;
    // As they are decoded, since one byte can stand for a whole header.
    this.size += headers.reduce((sum, header) => sum + entrySize(header), 0);
    if (this.requests.length === MAX_RECORDED_REQUESTS || headers.length > MAX_RECORDED_HEADERS)
      this.size = Infinity;
    if (this.size <= MAX_RECORDED_BYTES) this.requests.push(request);
  }

  private read(frame: Frame): void {
    const { type, flags, stream, payload } = frame;
    this.frames.push(frame);
    const last = this.requests.at(-1)?.http2;
    if (type === FrameType.settings && flags & Flag.ack) this.hasAcknowledged = true;
    if (type === FrameType.windowUpdate && last?.stream === stream)
      last.windowUpdate ??= readUint31(payload);
    if (type === FrameType.headers) this.started = { ...readHeaders(frame), stream };
    else if (type === FrameType.continuation && this.started)
      this.started.block = Buffer.concat([this.started.block, payload]);
    else return;
    if (!(flags & Flag.endHeaders)) return;
    const { block, dependency } = this.started;
    const decoded = this.decoder.decode(block);
    this.add({
      headers: decoded.map(({ header }) => header),
      http2: { stream, block, decoded, dependency, isAfterAck: this.hasAcknowledged },
    });
  }
}

export interface Visit {
  request: IncomingMessage | Http2ServerRequest;
  response: ServerResponse | Http2ServerResponse;
  socket: TLSSocket;
  recording: Recording;
}

function tapped(socket: TLSSocket, recording: Recording): Duplex {
  const tap = new Duplex({
    read: () => void socket.resume(),
    write: (chunk: Buffer, _encoding, done) => void socket.write(chunk, () => done()),
    final: (done) => void socket.end(done),
  });
  socket.on('data', (chunk: Buffer) => {
    recording.addHttp2(chunk);
    if (!tap.push(chunk)) socket.pause();
  });
  socket.on('close', () => tap.destroy());
  return tap.on('error', () => {}).on('close', () => socket.destroy());
}

export function createRecordingServer(
  options: TlsOptions,
  onVisit: (visit: Visit) => void,
): Server {
  return createServer({ ALPNProtocols: ['h2', 'http/1.1'], ...options }, (socket) => {
    const recording = new Recording();
    socket
      .on('error', () => {})
      .setNoDelay()
      .setTimeout(IDLE_TIMEOUT, () => socket.destroy());
    if (socket.alpnProtocol === 'h2') {
      // With this setting, a client shows whether it echoes the size.
      createHttp2Server(
        { settings: { headerTableSize: DEFAULT_TABLE_SIZE } },
        (request, response) => onVisit({ request, response, socket, recording }),
      ).emit('connection', tapped(socket, recording));
    } else {
      createHttp1Server((request, response) => {
        recording.addHttp1(request);
        onVisit({ request, response, socket, recording });
      }).emit('connection', socket);
    }
  });
}
