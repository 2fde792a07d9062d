// Finds where each zstd frame ends (RFC 8878). The decoder of Node 22 and early 24 takes a frame
// that was cut for a whole one, and drops all frames after the first.
import { EMPTY } from '../../wire/constants';

const FRAME_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const REPEATED_BYTE = 1;

class Input {
  constructor(
    private rest: Buffer,
    private readonly read: () => Promise<Buffer | undefined>,
  ) {}

  async hasMore(): Promise<boolean> {
    if (this.rest.length === 0) this.rest = (await this.read()) ?? EMPTY;
    return this.rest.length > 0;
  }

  async *pass(length: number): AsyncIterable<Buffer> {
    while (length > 0) {
      if (!(await this.hasMore())) throw new Error('A frame is cut short');
      const piece = this.rest.subarray(0, length);
      this.rest = this.rest.subarray(piece.length);
      length -= piece.length;
      yield piece;
    }
  }

  async take(length: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of this.pass(length)) pieces.push(piece);
    return Buffer.concat(pieces);
  }
}

async function* restOfFrame(input: Input, magic: Buffer): AsyncIterable<Buffer> {
  const descriptor = (await input.take(1)).readUInt8();
  yield Buffer.of(...magic, descriptor);
  const isSingleSegment = (descriptor >> 5) & 1;
  const sizeBytes = descriptor >> 6 ? 1 << (descriptor >> 6) : isSingleSegment;
  const dictionaryBytes = (1 << (descriptor & 3)) >> 1;
  yield* input.pass(1 - isSingleSegment + dictionaryBytes + sizeBytes);
  for (let isLast = 0; !isLast;) {
    const header = await input.take(3);
    const fields = header.readUIntLE(0, 3);
    isLast = fields & 1;
    yield header;
    yield* input.pass(((fields >> 1) & 3) === REPEATED_BYTE ? 1 : fields >> 3);
  }
  const hasChecksum = descriptor & 4;
  if (hasChecksum) yield* input.pass(4);
}

/** Each frame must be read to its end before the next is asked for. */
export async function* zstdFrames(
  first: Buffer,
  read: () => Promise<Buffer | undefined>,
): AsyncIterable<AsyncIterable<Buffer>> {
  const input = new Input(first, read);
  while (await input.hasMore()) {
    const magic = await input.take(4);
    if (magic.readUInt32LE() === FRAME_MAGIC) {
      yield restOfFrame(input, magic);
    } else if (magic.readUInt32LE() >>> 4 === SKIPPABLE_MAGIC) {
      for await (const skipped of input.pass((await input.take(4)).readUInt32LE())) void skipped;
    } else {
      throw new Error('A frame has no magic number');
    }
  }
}
