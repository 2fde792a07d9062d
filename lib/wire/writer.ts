type LengthSize = 1 | 2 | 3;

/** Writes big-endian fields. A vector that outgrows its length throws a RangeError. */
export class Writer {
  private buffer: Buffer;
  private end = 0;

  constructor(expectedSize = 256) {
    this.buffer = Buffer.allocUnsafe(expectedSize);
  }

  get length(): number {
    return this.end;
  }

  uint(size: LengthSize, value: number): this {
    this.put(this.reserve(size), size, value);
    return this;
  }

  bytes(bytes: ArrayLike<number>): this {
    const start = this.reserve(bytes.length);
    this.buffer.set(bytes, start);
    return this;
  }

  /** Puts the length of what `write` writes in front of it. */
  nested(lengthSize: LengthSize, write: () => void): this {
    const start = this.reserve(lengthSize);
    write();
    this.put(start, lengthSize, this.end - start - lengthSize);
    return this;
  }

  vector(lengthSize: LengthSize, bytes: ArrayLike<number>): this {
    return this.uint(lengthSize, bytes.length).bytes(bytes);
  }

  text(lengthSize: LengthSize, latin1: string): this {
    return this.vector(lengthSize, Buffer.from(latin1, 'latin1'));
  }

  /** A vector of Latin-1 names, as ALPN and ALPS have. */
  names(names: readonly string[]): this {
    return this.nested(2, () => names.forEach((name) => this.text(1, name)));
  }

  numbers(lengthSize: LengthSize, itemSize: LengthSize, values: readonly number[]): this {
    this.uint(lengthSize, itemSize * values.length);
    for (const value of values) this.uint(itemSize, value);
    return this;
  }

  /** Extensions and key shares have one form: a 16-bit id, a 16-bit length, and the data. */
  entry(id: number, data: ArrayLike<number>): this {
    return this.uint(2, id).vector(2, data);
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.end);
  }

  /** Makes room for `size` more bytes, and returns where they start. */
  private reserve(size: number): number {
    const start = this.end;
    this.end += size;
    if (this.end > this.buffer.length) {
      const larger = Buffer.allocUnsafe(2 * this.end);
      larger.set(this.buffer);
      this.buffer = larger;
    }
    return start;
  }

  private put(at: number, size: LengthSize, value: number): void {
    if (value >>> (8 * size) !== 0) throw new RangeError('it would be too large');
    for (let index = size - 1; index >= 0; index--, value >>= 8) this.buffer[at + index] = value;
  }
}
