import { codedError, type TlscraftError } from '../base/errors';

export interface HelloError extends TlscraftError {
  /** Where in the input the fault is. */
  offset: number;
}

export function helloError(
  reason: 'NOT_TLS' | 'TRUNCATED_HELLO' | 'MALFORMED_HELLO' | 'HELLO_TOO_LARGE',
  problem: string,
  offset: number,
): HelloError {
  return Object.assign(codedError(reason, `${problem}, at offset ${offset}`), { offset });
}

/** Reads big-endian fields, and never past the end of the vector that it is in. */
export class Reader {
  readonly bytes: Buffer;
  end: number;

  /** `locate` turns a position in `bytes` into one in the caller's input. */
  constructor(
    bytes: Uint8Array,
    public offset = 0,
    private readonly locate?: (offset: number) => number,
  ) {
    this.bytes = Buffer.isBuffer(bytes)
      ? bytes
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.end = bytes.length;
  }

  get done(): boolean {
    return this.offset >= this.end;
  }

  fail(problem: string, offset = this.offset): never {
    throw helloError('MALFORMED_HELLO', problem, this.locate?.(offset) ?? offset);
  }

  /** Steps over `size` bytes, and returns where they start. */
  skip(size: number, field: string): number {
    const start = this.offset;
    if (start + size > this.end) this.fail(`No room for ${field}`);
    this.offset = start + size;
    return start;
  }

  uint(size: 1 | 2 | 3, field: string): number {
    let value = 0;
    for (let at = this.skip(size, field); at < this.offset; at++) {
      value = (value << 8) | (this.bytes[at] as number);
    }
    return value;
  }

  /** Narrows the reader to a vector. Pass the result to `leave` when it has been read. */
  enter(lengthSize: 1 | 2 | 3, field: string): number {
    const length = this.uint(lengthSize, field);
    const outerEnd = this.end;
    if (this.offset + length > outerEnd)
      this.fail(`No room for ${field}`, this.offset - lengthSize);
    this.end = this.offset + length;
    return outerEnd;
  }

  leave(outerEnd: number, field: string): void {
    if (!this.done) this.fail(`Stray bytes in ${field}`);
    this.end = outerEnd;
  }

  /** Steps over a vector, and returns where its content starts. */
  skipVector(lengthSize: 1 | 2 | 3, field: string): number {
    const outerEnd = this.enter(lengthSize, field);
    const start = this.offset;
    this.offset = this.end;
    this.end = outerEnd;
    return start;
  }

  vector(lengthSize: 1 | 2 | 3, field: string): Buffer {
    return this.bytes.subarray(this.skipVector(lengthSize, field), this.offset);
  }

  text(lengthSize: 1 | 2, field: string): string {
    return this.bytes.toString('latin1', this.skipVector(lengthSize, field), this.offset);
  }

  /** A vector of Latin-1 names, as ALPN and ALPS have. */
  names(field: string): string[] {
    const names: string[] = [];
    const outerEnd = this.enter(2, field);
    while (!this.done) names.push(this.text(1, `an ${field} protocol`));
    this.end = outerEnd;
    return names;
  }

  /** A vector of extensions or key shares, each as soon as it has been read. */
  *entries(field: string): Generator<{ type: number; data: Buffer }> {
    const outerEnd = this.enter(2, field);
    while (!this.done) yield { type: this.uint(2, field), data: this.vector(2, field) };
    this.end = outerEnd;
  }

  numbers(lengthSize: 1 | 2, itemSize: 1 | 2, field: string): number[] {
    const outerEnd = this.enter(lengthSize, field);
    const values: number[] = [];
    while (!this.done) values.push(this.uint(itemSize, field));
    this.end = outerEnd;
    return values;
  }
}
