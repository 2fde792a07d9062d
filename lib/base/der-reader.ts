// Reads the structure of DER and BER, one level at a time. What is verified of a certificate is OpenSSL's to read.
import { codedError } from './errors';

/** Of elements without a length, and of strings in pieces. */
const MAX_DEPTH = 32;
const CONSTRUCTED = 0x20;
const UTF8_STRING = 0x0c;
const BMP_STRING = 0x1e;
const TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(?:\.\d+)?(Z|[+-]\d{4})$/;

export const malformedAsn1 = (problem: string): Error =>
  codedError('DAMAGED_FILE', `The ASN.1 has ${problem}`);

export class Element {
  private constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly contentStart: number,
    private readonly contentEnd: number,
    readonly end: number,
  ) {}

  /** The element at `start`. Bytes after it are the caller's concern. */
  static read(bytes: Buffer, start = 0, limit = bytes.length, depth = 0): Element {
    if (start + 2 > limit) throw malformedAsn1('an element that is cut short');
    const [tag, first] = [bytes[start] as number, bytes[start + 1] as number];
    if ((tag & 31) === 31 || first > 0x84) throw malformedAsn1('too large a tag or length');
    const contentStart = start + 2 + Math.max(first - 0x80, 0);
    if (first === 0x80) {
      if (!(tag & CONSTRUCTED) || depth >= MAX_DEPTH)
        throw malformedAsn1(`no length, or more than ${MAX_DEPTH} levels without one`);
      let at = contentStart;
      while (at + 2 > limit || bytes.readUInt16BE(at) !== 0)
        at = Element.read(bytes, at, limit, depth + 1).end;
      return new Element(bytes, start, contentStart, at, at + 2);
    }
    const end =
      contentStart > limit
        ? Infinity
        : contentStart + (first < 0x80 ? first : bytes.readUIntBE(start + 2, first - 0x80));
    if (end > limit) throw malformedAsn1('an element that is cut short');
    return new Element(bytes, start, contentStart, end, end);
  }

  get tag(): number {
    return this.bytes[this.start] as number;
  }

  get raw(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  get content(): Buffer {
    return this.bytes.subarray(this.contentStart, this.contentEnd);
  }

  *children(): Generator<Element> {
    if (!(this.tag & CONSTRUCTED)) throw malformedAsn1('a value in place of a list');
    for (let at = this.contentStart; at < this.contentEnd;) {
      const child = Element.read(this.bytes, at, this.contentEnd);
      at = child.end;
      yield child;
    }
  }

  list(limit = 1000): Element[] {
    const items: Element[] = [];
    for (const child of this.children()) {
      if (items.push(child) > limit)
        throw codedError('LIMIT_EXCEEDED', `This list in the ASN.1 may have ${limit} items`);
    }
    return items;
  }

  fields(): Fields {
    return new Fields(this.list(16));
  }

  /** A string's bytes. BER may have them in pieces. */
  octets(depth = 0): Buffer {
    if (!(this.tag & CONSTRUCTED)) return this.content;
    if (depth >= MAX_DEPTH) throw malformedAsn1(`a string in more than ${MAX_DEPTH} levels`);
    const joined = Buffer.alloc(this.contentEnd - this.contentStart);
    let size = 0;
    for (const piece of this.children()) size += piece.octets(depth + 1).copy(joined, size);
    return joined.subarray(0, size);
  }

  oid(): string {
    const { content } = this;
    if (this.tag !== 0x06 || content.length > 512 || (content.at(-1) ?? 0x80) >= 0x80)
      throw malformedAsn1('a bad OID');
    const arcs = [0n];
    for (const byte of content) {
      arcs.push(((arcs.pop() as bigint) << 7n) | BigInt(byte & 0x7f));
      if (byte < 0x80) arcs.push(0n);
    }
    const [both = 0n, ...rest] = arcs.slice(0, -1);
    const first = both < 80n ? both / 40n : 2n;
    return [first, both - 40n * first, ...rest].join('.');
  }

  /** Undefined if it is not a time. */
  date(): Date | undefined {
    const text = this.bytes.toString(
      'latin1',
      this.contentStart,
      Math.min(this.contentEnd, this.contentStart + 40),
    );
    const century = this.tag === 0x17 ? (text < '5' ? '20' : '19') : '';
    const [, year, month, day, hour, minute, second = '00', zone] =
      ((this.tag === 0x17 || this.tag === 0x18) && TIME.exec(century + text)) || [];
    const date = new Date(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}`);
    return year && !Number.isNaN(date.getTime()) ? date : undefined;
  }

  text(): string {
    const { content, tag } = this;
    if (tag !== BMP_STRING) return content.toString(tag === UTF8_STRING ? 'utf8' : 'latin1');
    return Buffer.from(content.subarray(0, content.length & ~1))
      .swap16()
      .toString('utf16le');
  }

  /** The one element inside an explicit tag, or inside a string that wraps DER. */
  inner(): Element {
    return Element.read(this.content);
  }

  integer(): bigint {
    const { content } = this;
    if (content.length === 0 || content.length > 2048) throw malformedAsn1('a bad integer');
    return BigInt.asIntN(8 * content.length, BigInt(`0x${content.toString('hex')}`));
  }
}

/** The fields of a sequence, taken in order. */
export class Fields {
  constructor(private readonly rest: Element[]) {}

  /** The next field, if it has one of these tags. */
  optional(...tags: number[]): Element | undefined {
    return tags.length === 0 || tags.includes(this.rest[0]?.tag ?? -1)
      ? this.rest.shift()
      : undefined;
  }

  next(...tags: number[]): Element {
    const field = this.optional(...tags);
    if (!field) throw malformedAsn1('a field that is missing, or of the wrong type');
    return field;
  }
}

/** The algorithm of a SubjectPublicKeyInfo, and the key in its bit string. */
export function splitSpki(spki: Buffer): { algorithm: Element; key: Buffer } {
  const fields = Element.read(spki).fields();
  return { algorithm: fields.next(0x30), key: fields.next(0x03).content.subarray(1) };
}

export interface CertificateParts extends Record<
  'serialNumber' | 'issuer' | 'validity' | 'subject' | 'spki',
  Element
> {
  extensions: Element | undefined;
}

/** For what must be quoted byte for byte, or read much faster than OpenSSL decodes a certificate. */
export function certificateParts(certificate: Buffer): CertificateParts {
  const fields = Element.read(certificate).fields().next(0x30).fields();
  const [, serialNumber, , issuer, validity, subject, spki] = [
    fields.optional(0xa0),
    fields.next(0x02),
    fields.next(),
    fields.next(),
    fields.next(),
    fields.next(),
    fields.next(),
  ];
  const [, , extensions] = [fields.optional(0x81), fields.optional(0x82), fields.optional(0xa3)];
  return { serialNumber, issuer, validity, subject, spki, extensions: extensions?.inner() };
}

export interface ReadExtension {
  oid: string;
  critical: boolean;
  /** The octet string. */
  value: Element;
}

export function readExtensions(list: Element | undefined): ReadExtension[] {
  return (list?.list() ?? []).map((each) => {
    const fields = each.fields();
    return {
      oid: fields.next().oid(),
      critical: Boolean(fields.optional(0x01)?.content[0]),
      value: fields.next(0x04),
    };
  });
}

/** As Node prints a serial number: upper-case hex, in whole bytes. */
export function serialText(serial: bigint): string {
  const hex = (serial < 0n ? -serial : serial).toString(16).toUpperCase();
  return (serial < 0n ? '-' : '') + (hex.length % 2 === 1 && serial !== 0n ? `0${hex}` : hex);
}
