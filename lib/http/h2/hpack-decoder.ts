// Only for studying a visitor, since it tells how each header was encoded. nghttp2 decodes the rest.
import { codedError } from '../../base/errors';
import { EMPTY } from '../../wire/constants';
import { HeaderTable, type Header } from './hpack-table';
import { readHuffman } from './huffman';

export interface DecodedHeader {
  header: Header;
  form: 'indexed' | 'added' | 'notIndexed' | 'neverIndexed';
}

const MAX_TABLE_SIZE = 65_536;

const malformed = (problem: string): Error =>
  codedError('MALFORMED_HTTP2', `The header block has ${problem}`);

export class HpackDecoder {
  private readonly table = new HeaderTable();
  private block: Buffer = EMPTY;
  private at = 0;

  decode(block: Buffer): DecodedHeader[] {
    [this.block, this.at] = [block, 0];
    const headers: DecodedHeader[] = [];
    while (this.at < block.length) {
      const first = block.readUInt8(this.at);
      if (first >= 0x80) headers.push({ header: this.entry(this.integer(127)), form: 'indexed' });
      else if (first >= 0x40) headers.push(this.literal(63, 'added'));
      else if (first >= 0x20) this.table.resize(Math.min(this.integer(31), MAX_TABLE_SIZE));
      else headers.push(this.literal(15, first >= 0x10 ? 'neverIndexed' : 'notIndexed'));
    }
    return headers;
  }

  private literal(max: number, form: DecodedHeader['form']): DecodedHeader {
    const index = this.integer(max);
    const header: Header = [index === 0 ? this.text() : this.entry(index)[0], this.text()];
    if (form === 'added') this.table.add(header);
    return { header, form };
  }

  private entry(index: number): Header {
    const header = this.table.at(index);
    if (!header) throw malformed('an index outside the table');
    return header;
  }

  private take(length: number): Buffer {
    if (this.at + length > this.block.length) throw malformed('a field that is cut short');
    return this.block.subarray(this.at, (this.at += length));
  }

  private integer(max: number): number {
    let value = this.take(1).readUInt8() & max;
    if (value < max) return value;
    for (let shift = 0; shift <= 21; shift += 7) {
      const byte = this.take(1).readUInt8();
      value += (byte & 127) << shift;
      if (byte < 128) return value;
    }
    throw malformed('too large a number');
  }

  private text(): string {
    const isHuffman = (this.block[this.at] ?? 0) >= 0x80;
    const bytes = this.take(this.integer(127));
    const text = isHuffman ? readHuffman(bytes) : bytes.toString('latin1');
    if (text === undefined) throw malformed('a bad Huffman code');
    return text;
  }
}
