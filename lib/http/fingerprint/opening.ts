// Reads what an HTTP/2 client sends before its first request.
import type { Http2Opening } from '../../impersonate/spec/http-spec';
import {
  FrameReader,
  FrameType,
  PREFACE,
  readDependency,
  readSettings,
  readUint31,
  type Frame,
} from '../h2/frames';

export type OpeningFrames = Omit<Http2Opening, 'pseudoHeaderOrder'>;

export class OpeningReader {
  readonly opening: OpeningFrames = { settings: [], windowUpdate: 0, priorities: [] };
  hasSettings = false;
  /** A request has come, or something that is not HTTP/2. */
  isDone = false;
  private readonly frames = new FrameReader((type) => type !== FrameType.data, PREFACE.length);
  private prefaceLength = 0;

  /** Returns the chunk's frames. */
  push(chunk: Buffer): Frame[] {
    const start = chunk.subarray(0, PREFACE.length - this.prefaceLength);
    if (!start.equals(PREFACE.subarray(this.prefaceLength, (this.prefaceLength += start.length))))
      this.isDone = true;
    const frames = this.frames.push(chunk);
    for (const frame of frames) if (!this.isDone) this.read(frame);
    return frames;
  }

  private read({ type, stream, payload }: Frame): void {
    const { opening } = this;
    if (type === FrameType.settings && !this.hasSettings) {
      this.hasSettings = true;
      opening.settings = readSettings(payload);
    } else if (type === FrameType.headers || !this.hasSettings) {
      this.isDone = true;
    } else if (type === FrameType.windowUpdate && stream === 0) {
      opening.windowUpdate ||= readUint31(payload);
    } else if (type === FrameType.priority) {
      const dependency = readDependency(payload);
      if (dependency) opening.priorities.push({ stream, ...dependency });
    }
  }
}
