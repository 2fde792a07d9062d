import { Handshake, HANDSHAKE_RECORD, TLS_1_0 } from './constants';
import { helloError, type HelloError } from './reader';
import { Writer } from './writer';

/** The most that a ClientHello's length fields can add up to, and OpenSSL's limit too. */
export const MAX_HELLO_SIZE = 131_396;
const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;

/** Checks a handshake header, which starts at `offset` of the input, and gives the whole size. */
export function messageSize(header: ArrayLike<number>, offset: number): number {
  const [type, high = 0, middle = 0, low = 0] = [header[0], header[1], header[2], header[3]];
  if (type !== Handshake.clientHello) {
    throw helloError('MALFORMED_HELLO', 'The first message is not a ClientHello', offset);
  }
  const size = (high << 16) | (middle << 8) | low;
  if (size > MAX_HELLO_SIZE) {
    const problem = `The hello claims ${size} bytes, and the limit is ${MAX_HELLO_SIZE}`;
    throw helloError('HELLO_TOO_LARGE', problem, offset);
  }
  return MESSAGE_HEADER + size;
}

/** Joins TLS records into a ClientHello message. It touches each byte once, however they come. */
export class HelloAssembler {
  private consumed = 0;
  private headerBytes = 0;
  private recordLeft = 0;
  private filled = 0;
  private readonly messageHeader = [0, 0, 0, 0];
  private message: Buffer | undefined;
  /** Where in the message each record's content begins. */
  private readonly recordStarts: number[] = [];

  /** Returns the message once it is whole. Bytes after it are ignored. */
  push(chunk: Uint8Array): Buffer | undefined {
    for (let at = 0; at < chunk.length;) {
      let size = 1;
      if (this.headerBytes < RECORD_HEADER) {
        this.takeRecordHeader(chunk[at] as number);
      } else {
        if (this.message) {
          size = Math.min(chunk.length - at, this.recordLeft, this.message.length - this.filled);
          this.message.set(new Uint8Array(chunk.buffer, chunk.byteOffset + at, size), this.filled);
        } else {
          this.takeMessageHeader(chunk[at] as number);
        }
        this.filled += size;
        if (this.filled === this.message?.length) return this.message;
        if ((this.recordLeft -= size) === 0) this.headerBytes = 0;
      }
      at += size;
      this.consumed += size;
    }
    return undefined;
  }

  /** Where a byte of the message was in the input. */
  locate(offset: number): number {
    return (
      offset + RECORD_HEADER * (this.recordStarts.findLastIndex((start) => start <= offset) + 1)
    );
  }

  truncated(): HelloError {
    return helloError('TRUNCATED_HELLO', 'The input ends before the hello does', this.consumed);
  }

  private takeRecordHeader(byte: number): void {
    const position = this.headerBytes++;
    if ((position === 0 && byte !== HANDSHAKE_RECORD) || (position === 1 && byte !== 3)) {
      const reason = this.filled === 0 ? 'NOT_TLS' : 'MALFORMED_HELLO';
      throw helloError(reason, 'Expected a TLS handshake record', this.consumed);
    }
    if (position === 3) this.recordLeft = byte << 8;
    if (position !== 4) return;
    this.recordLeft |= byte;
    // Empty records could go on for ever.
    if (this.recordLeft === 0)
      throw helloError('MALFORMED_HELLO', 'Empty record', this.consumed - 1);
    this.recordStarts.push(this.filled);
  }

  private takeMessageHeader(byte: number): void {
    this.messageHeader[this.filled] = byte;
    if (this.filled < MESSAGE_HEADER - 1) return;
    this.message = Buffer.allocUnsafe(messageSize(this.messageHeader, RECORD_HEADER));
    this.message.set(this.messageHeader);
  }
}

export function toRecords(messages: Uint8Array, recordSize = 16_384, version = TLS_1_0): Buffer {
  const records = new Writer();
  for (let at = 0; at < messages.length; at += recordSize) {
    records
      .uint(1, HANDSHAKE_RECORD)
      .uint(2, version)
      .vector(2, messages.subarray(at, at + recordSize));
  }
  return records.finish();
}
