import type { Readable } from 'node:stream';

/** No public property tells of the end before 'end', and after that nothing can be put back. */
export function hasEnded(stream: Readable): boolean | undefined {
  return (stream as { _readableState?: { ended: boolean } })._readableState?.ended;
}
