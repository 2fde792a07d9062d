// HPACK leaves many choices to an encoder, and each client has its own. Here a style makes them.
import type { HpackStyle } from '../../impersonate/spec/http-spec';
import { entrySize, HeaderTable, isStatic, type Header } from './hpack-table';
import { huffmanSize, writeHuffman } from './huffman';

/** A server may allow more, but cannot make us keep it. */
const MAX_TABLE_SIZE = 65_536;

/** How a field starts: its high bits, and the largest number that fits in the others. */
type Prefix = readonly [bits: number, max: number];
const INDEXED: Prefix = [0x80, 127];
const ADDED: Prefix = [0x40, 63];
const TABLE_SIZE: Prefix = [0x20, 31];
const NEVER_INDEXED: Prefix = [0x10, 15];
const NOT_INDEXED: Prefix = [0, 15];
const HUFFMAN_TEXT: Prefix = [0x80, 127];
const PLAIN_TEXT: Prefix = [0, 127];

function writeInteger([bits, max]: Prefix, value: number, output: number[]): void {
  output.push(bits | Math.min(value, max));
  if (value < max) return;
  for (value -= max; value >= 128; value >>>= 7) output.push(0x80 | (value & 127));
  output.push(value);
}

export class HpackEncoder {
  private readonly table = new HeaderTable();
  /** Since the last block. The decoder must hear of the smallest, and of the last. */
  private sizes: { smallest: number; last: number } | undefined;

  constructor(private readonly style: HpackStyle) {}

  /** Call it when the server's SETTINGS are acknowledged. */
  setTableSize(allowed: number): void {
    const last = Math.min(allowed, MAX_TABLE_SIZE);
    if (last === this.table.capacity && !this.style.echoesTableSize) return;
    this.sizes = { smallest: Math.min(this.sizes?.smallest ?? last, last), last };
    this.table.resize(last);
  }

  encode(headers: readonly Header[]): Buffer {
    const output: number[] = [];
    if (this.sizes) {
      for (const size of new Set([this.sizes.smallest, this.sizes.last]))
        writeInteger(TABLE_SIZE, size, output);
      this.sizes = undefined;
    }
    for (const header of headers) this.writeHeader(header, output);
    return Buffer.from(output);
  }

  private writeHeader(header: Header, output: number[]): void {
    const found = this.table.search(header);
    const last = found.at(-1) ?? 0;
    const form = this.formOf(header);
    const mayRefer = form === ADDED || (form === NOT_INDEXED && !this.style.alwaysLiteral);
    if (mayRefer && this.table.at(last)?.[1] === header[1])
      return writeInteger(INDEXED, last, output);

    const { largestEntry } = this.style;
    const isTooLarge =
      largestEntry !== undefined && 100 * entrySize(header) > largestEntry * this.table.capacity;
    const prefix = form === ADDED && isTooLarge ? NOT_INDEXED : form;
    const reference = this.nameReference(found) ?? 0;
    writeInteger(prefix, reference, output);
    if (reference === 0) this.writeText(header[0], output);
    this.writeText(header[1], output);
    if (prefix === ADDED) this.table.add(header);
  }

  private formOf([name, value]: Header): Prefix {
    const { neverIndexed, notIndexed, shortCookie = 0 } = this.style;
    if (neverIndexed?.includes(name) || (name === 'cookie' && value.length < shortCookie))
      return NEVER_INDEXED;
    return notIndexed?.some((each) => each === name || each === '*') ? NOT_INDEXED : ADDED;
  }

  private nameReference(found: number[]): number | undefined {
    const { nameReference } = this.style;
    if (nameReference === 'last') return found.at(-1);
    return (nameReference === 'lastStatic' && found.findLast(isStatic)) || found[0];
  }

  private writeText(text: string, output: number[]): void {
    const { huffman } = this.style;
    const size = huffmanSize(text);
    if (huffman === 'always' || (huffman === 'shorter' && size < text.length)) {
      writeInteger(HUFFMAN_TEXT, size, output);
      return writeHuffman(text, output);
    }
    writeInteger(PLAIN_TEXT, text.length, output);
    for (let at = 0; at < text.length; at++) output.push(text.charCodeAt(at));
  }
}
