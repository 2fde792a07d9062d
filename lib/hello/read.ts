import { Readable } from 'node:stream';
import { aborted, codedError } from '../base/errors';
import { checkOptions } from '../base/options';
import { checkSignal, checkTimeout, wrongType } from '../base/validate';
import { hasEnded } from '../runtime/streams';
import { ParsedHello, type ClientHello } from '../wire/client-hello';
import { HelloAssembler } from '../wire/records';

export interface ReadClientHelloOptions {
  signal?: AbortSignal;
  /** For the whole hello, in milliseconds. The default is 10,000, and 0 waits for ever. */
  timeout?: number;
}

const hasNoMore = (stream: Readable): boolean => stream.destroyed || hasEnded(stream) === true;

function checkArguments(stream: Readable, { signal, timeout }: ReadClientHelloOptions): void {
  if (!(stream instanceof Readable)) throw wrongType('stream', 'a readable stream', stream);
  if (stream.readableEncoding || stream.readableObjectMode) {
    throw codedError('INVALID_ARG_VALUE', 'stream must give bytes, not text or objects');
  }
  checkTimeout(timeout);
  checkSignal(signal);
}

/** Reads the ClientHello at the start of a stream. Whatever the outcome, every byte is put back. */
export function readClientHello(
  stream: Readable,
  options: ReadClientHelloOptions = {},
): Promise<ClientHello> {
  return new Promise((resolve, reject) => {
    checkOptions(options, 'readClientHello', ['signal', 'timeout']);
    checkArguments(stream, options);
    const { signal, timeout = 10_000 } = options;
    const assembler = new HelloAssembler();
    const chunks: Buffer[] = [];

    const finish = (outcome: ClientHello | Error): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
      stream.off('readable', onReadable).off('close', onReadable).off('error', finish);
      if (chunks.length > 0 && !stream.destroyed) stream.unshift(Buffer.concat(chunks));
      // A stream notices on the next tick that its 'readable' listener has gone. Until then, a
      // new 'data' listener would not make it flow.
      if (outcome instanceof ParsedHello) process.nextTick(resolve, outcome);
      else process.nextTick(reject, outcome);
    };
    const advance = (): ClientHello | undefined => {
      for (let chunk; (chunk = stream.read() as Buffer | null);) {
        chunks.push(chunk);
        const message = assembler.push(chunk);
        if (message) return new ParsedHello(message, (offset) => assembler.locate(offset));
      }
      if (hasNoMore(stream)) throw assembler.truncated();
      return undefined;
    };
    const onReadable = (): void => {
      try {
        const hello = advance();
        if (hello) finish(hello);
      } catch (error) {
        finish(error as Error);
      }
    };
    const onAbort = (): void => finish(aborted(signal));
    const onTimeout = (): void =>
      finish(codedError('TIMEOUT', `No whole hello within ${timeout} ms`));

    const timer = timeout > 0 ? setTimeout(onTimeout, timeout) : undefined;
    signal?.addEventListener('abort', onAbort);
    stream.on('readable', onReadable).on('close', onReadable).on('error', finish);
    // A stream announces its bytes only once, and someone may have read a part of them since.
    if (stream.readableLength > 0 || hasNoMore(stream)) onReadable();
  });
}
