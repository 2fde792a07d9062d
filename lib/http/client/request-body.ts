// The kinds of body that fetch takes, as bytes or as a stream.
import { randomInt } from 'node:crypto';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { codedError } from '../../base/errors';
import { wrongType } from '../../base/validate';

export interface RequestBody {
  /** A Blob can be sent again, and a stream cannot. */
  content: Buffer | Blob | Readable;
  length?: number;
  type?: string;
}

/** A Request hides its body's length. Up to this size it is read ahead, to learn that. */
const MAX_READ_AHEAD = 16 * 2 ** 20;
const ALPHANUMERIC = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';

const ofBytes = (content: Buffer, type?: string): RequestBody => ({
  content,
  length: content.length,
  type,
});
const tagOf = (value: unknown): unknown =>
  (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
const alreadyRead = (): Error =>
  codedError('INVALID_ARG_VALUE', 'The body has already been read, or is locked');

function ofForm(form: FormData, pattern: string): RequestBody {
  const boundary = pattern.replace(/x/gi, (kind) =>
    ALPHANUMERIC.charAt(randomInt(kind === 'x' ? 16 : 62)),
  );
  const withCrLf = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`;
  const parts = [...form].flatMap(([name, value]) => {
    const start = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrLf(name))}`;
    if (typeof value === 'string') return `${start}\r\n\r\n${withCrLf(value)}\r\n`;
    const type = value.type || 'application/octet-stream';
    return [
      `${start}; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`,
      value,
      '\r\n',
    ];
  });
  const content = new Blob([...parts, `--${boundary}--\r\n`]);
  return { content, length: content.size, type: `multipart/form-data; boundary=${boundary}` };
}

/** An error before the upload starts is found when it does. */
const ofStream = (content: Readable): RequestBody => ({ content: content.on('error', () => {}) });

export function readBody(body: unknown, formBoundary: string): RequestBody {
  if (types.isAnyArrayBuffer(body)) return ofBytes(Buffer.from(new Uint8Array(body)));
  if (ArrayBuffer.isView(body))
    return ofBytes(Buffer.from(new Uint8Array(body.buffer, body.byteOffset, body.byteLength)));
  if (body instanceof URLSearchParams)
    return ofBytes(Buffer.from(String(body)), 'application/x-www-form-urlencoded;charset=UTF-8');
  if (body instanceof Blob)
    return { content: body, length: body.size, type: body.type || undefined };
  if (typeof body === 'string') return ofBytes(Buffer.from(body), 'text/plain;charset=UTF-8');
  if (tagOf(body) === 'FormData') return ofForm(body as FormData, formBoundary);
  if (body instanceof ReadableStream || body instanceof Readable) {
    if (Readable.isDisturbed(body as Readable) || (body as ReadableStream).locked)
      throw alreadyRead();
    return ofStream(
      body instanceof Readable
        ? body
        : Readable.fromWeb(body, { objectMode: true, highWaterMark: 1 }),
    );
  }
  if (Symbol.asyncIterator in Object(body))
    return ofStream(Readable.from(body as AsyncIterable<unknown>, { highWaterMark: 1 }));
  const text = String(body);
  // The standard would send "[object Object]", which nobody means.
  if (/^\[object \w+\]$/.test(text))
    throw wrongType('body', 'text, bytes, a Blob, a form or a stream', body);
  return readBody(text, formBoundary);
}

export async function readBodyOf(request: Request): Promise<RequestBody> {
  if (request.bodyUsed || request.body?.locked) throw alreadyRead();
  let stream: ReadableStream<Uint8Array>;
  try {
    // The standard refuses this for a body that was given as a stream, and only for that.
    stream = new Request(request, {
      mode: 'no-cors',
      method: 'POST',
      cache: 'default',
    } as RequestInit).body as typeof stream;
  } catch {
    return readBody(request.body, '');
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream.values({ preventCancel: true })) {
    chunks.push(chunk);
    if ((size += chunk.length) > MAX_READ_AHEAD) break;
  }
  if (size <= MAX_READ_AHEAD) return ofBytes(Buffer.concat(chunks));
  return readBody(
    (async function* () {
      yield* chunks.splice(0);
      yield* stream;
    })(),
    '',
  );
}
