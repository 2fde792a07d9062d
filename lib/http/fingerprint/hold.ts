// Holds a new connection while its opening is read, and then puts every byte back. Node's HTTP/2
// then takes the socket over, and reads it natively as ever.
import type { Duplex } from 'node:stream';
import { codedError } from '../../base/errors';
import { OpeningReader, type OpeningFrames } from './opening';

const MAX_HELD_BYTES = 65_536;
/** Some clients make no request before the server's SETTINGS, which Node sends at the hand-over. */
const QUIET_TIME = 20;

/** `done` gets an error only if the socket is still open. */
export function holdOpening(
  socket: Duplex,
  timeout: number,
  done: (result: OpeningFrames | Error) => void,
): void {
  const reader = new OpeningReader();
  const chunks: Buffer[] = [];
  let [size, isOver] = [0, false];
  let quiet: NodeJS.Timeout | undefined;

  const stop = (): void => {
    isOver = true;
    clearTimeout(deadline);
    clearTimeout(quiet);
    socket.off('readable', onReadable).off('close', stop).off('end', onEnd);
  };
  const finish = (result: OpeningFrames | Error): void => {
    if (isOver) return;
    stop();
    if (chunks.length > 0) socket.unshift(Buffer.concat(chunks));
    // Not from within the socket's own read, which Node's HTTP/2 would disturb.
    setImmediate(() => {
      if (socket.destroyed) return;
      if (!(result instanceof Error)) socket.off('error', ignore);
      done(result);
    });
  };
  const onReadable = (): void => {
    for (
      let chunk;
      !reader.isDone && size <= MAX_HELD_BYTES && (chunk = socket.read() as Buffer | null);
    ) {
      chunks.push(chunk);
      reader.push(chunk.subarray(0, MAX_HELD_BYTES - size));
      size += chunk.length;
    }
    if (reader.isDone) return finish(reader.opening);
    if (size > MAX_HELD_BYTES)
      return finish(
        codedError('LIMIT_EXCEEDED', `The client sent ${MAX_HELD_BYTES} bytes before any request`),
      );
    if (reader.hasSettings) quiet = quiet?.refresh() ?? setTimeout(onQuiet, QUIET_TIME);
  };
  const onQuiet = (): void => {
    // After one more poll, in case it was this process that was busy.
    const before = size;
    setImmediate(() => size === before && finish(reader.opening));
  };
  const onEnd = (): void => void socket.destroy();
  const onTimeout = (): void =>
    finish(
      reader.hasSettings
        ? reader.opening
        : codedError('TIMEOUT', `No HTTP/2 SETTINGS within ${timeout} ms`),
    );

  const deadline = timeout > 0 ? setTimeout(onTimeout, timeout) : undefined;
  socket.on('error', ignore).on('close', stop).on('end', onEnd).on('readable', onReadable);
}

function ignore(): void {}
