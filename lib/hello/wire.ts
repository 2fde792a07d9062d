import { codedError, type TlscraftError } from '../base/errors';

/** The extension types that this package reads or writes. */
export const Extension = {
  serverName: 0,
  maxFragmentLength: 1,
  statusRequest: 5,
  supportedGroups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  alpn: 16,
  signedCertificateTimestamp: 18,
  padding: 21,
  encryptThenMac: 22,
  extendedMasterSecret: 23,
  compressCertificate: 27,
  recordSizeLimit: 28,
  delegatedCredentials: 34,
  sessionTicket: 35,
  preSharedKey: 41,
  earlyData: 42,
  supportedVersions: 43,
  cookie: 44,
  pskModes: 45,
  postHandshakeAuth: 49,
  keyShare: 51,
  encryptedClientHello: 0xfe0d,
  renegotiationInfo: 0xff01,
} as const;

export const HANDSHAKE_RECORD = 22;
export const CLIENT_HELLO = 1;

/** RFC 8701's reserved values, 0x0a0a to 0xfafa, which clients send to keep servers tolerant. */
export function isGrease(value: number): boolean {
  return (value & 0x0f0f) === 0x0a0a && value >> 8 === (value & 0xff);
}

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
  end: number;

  /** `locate` turns a position in `bytes` into one in the caller's input. */
  constructor(
    readonly bytes: Buffer,
    public offset = 0,
    private readonly locate?: (offset: number) => number,
  ) {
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

  numbers(lengthSize: 1 | 2, itemSize: 1 | 2, field: string): number[] {
    const outerEnd = this.enter(lengthSize, field);
    const values: number[] = [];
    while (!this.done) values.push(this.uint(itemSize, field));
    this.end = outerEnd;
    return values;
  }
}
