// Undoes Content-Encoding piece by piece, as the caller reads.
import { pipeline, Readable, type Transform } from 'node:stream';
import * as zlib from 'node:zlib';
import { codedError, isCoded } from '../../base/errors';
import { MAX_CODINGS } from './limits';
import { zstdFrames } from './zstd-frames';

/** Gives the next pieces, and none at the end. */
export type ReadChunks = () => Promise<Buffer[]>;
type ReadChunk = () => Promise<Buffer | undefined>;
type Decoder = (first: Buffer, read: ReadChunk) => AsyncIterable<Buffer>;

const OPTIONS = { chunkSize: 65_536 };
/** RFC 9659 lets a client refuse a window over 8 MiB. 100 is ZSTD_d_windowLogMax. */
const ZSTD_OPTIONS = { ...OPTIONS, params: { 100: 23 } };
const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: object) => Transform };

async function* chunksOf(first: Buffer, read: ReadChunk): AsyncIterable<Buffer> {
  for (let chunk: Buffer | undefined = first; chunk; chunk = await read()) yield chunk;
}

async function* through(transform: Transform, input: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  // The error of either side comes out of the iterator.
  yield* pipeline(Readable.from(input, { objectMode: false }), transform, () => {});
}

const decoderOf =
  (create: (first: Buffer) => Transform): Decoder =>
  (first, read) =>
    through(create(first), chunksOf(first, read));

const gzip = decoderOf(() => zlib.createGunzip(OPTIONS));

const DECODERS = new Map<string, Decoder>([
  ['gzip', gzip],
  ['x-gzip', gzip],
  // Some servers leave out zlib's header, whose low bits are always 8.
  [
    'deflate',
    decoderOf((first) =>
      (first.readUInt8() & 15) === 8 ? zlib.createInflate(OPTIONS) : zlib.createInflateRaw(OPTIONS),
    ),
  ],
  ['br', decoderOf(() => zlib.createBrotliDecompress(OPTIONS))],
  [
    'zstd',
    async function* (first, read) {
      if (!createZstdDecompress)
        throw codedError('UNSUPPORTED', 'The body is in zstd, which needs Node 22.15');
      for await (const frame of zstdFrames(first, read))
        yield* through(createZstdDecompress(ZSTD_OPTIONS), frame);
    },
  ],
]);

export const canDecode = (coding: string): boolean =>
  coding === 'zstd' ? Boolean(createZstdDecompress) : DECODERS.has(coding);

function withDecoder(read: ReadChunk, coding: string): ReadChunk {
  let inputFailure: { error: unknown } | undefined;
  const readInput: ReadChunk = () =>
    read().catch((error: unknown) => {
      inputFailure = { error };
      throw error;
    });
  async function* decode(): AsyncGenerator<Buffer, undefined> {
    const first = await read();
    if (!first) return;
    try {
      yield* (DECODERS.get(coding) as Decoder)(first, readInput);
    } catch (cause) {
      if (inputFailure) throw inputFailure.error;
      throw isCoded(cause)
        ? cause
        : codedError('DECODING_FAILED', `The body is not whole, valid ${coding}`, { cause });
    }
  }
  const output = decode();
  return async () => (await output.next()).value;
}

/** As the standard has it, a body with a coding that nobody knows is left as it is. */
export function decoded(read: ReadChunks, contentEncoding: string): ReadChunks {
  if (!contentEncoding) return read;
  const codings = contentEncoding
    .toLowerCase()
    .split(',')
    .map((each) => each.trim())
    .filter((each) => each && each !== 'identity');
  if (codings.length > MAX_CODINGS)
    throw codedError('LIMIT_EXCEEDED', `A body may have ${MAX_CODINGS} layers of coding`);
  if (!codings.every((each) => DECODERS.has(each))) return read;
  const readCoded: ReadChunk = async () => {
    const chunks = await read();
    return chunks.length > 1 ? Buffer.concat(chunks) : chunks[0];
  };
  const readDecoded = codings.reduceRight(withDecoder, readCoded);
  return async () => {
    const chunk = await readDecoded();
    // A decoder may stop before the body does, which must still come whole.
    if (!chunk) while ((await read()).length > 0);
    return chunk ? [chunk] : [];
  };
}
