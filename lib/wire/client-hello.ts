import { types } from 'node:util';
import { wrongType } from '../base/validate';
import { Extension, Handshake } from './constants';
import { ja3Hash, ja3String, ja4, ja4Raw } from './fingerprints';
import { helloError, Reader } from './reader';
import { HelloAssembler, messageSize } from './records';
import { Writer } from './writer';

export interface HelloExtension {
  type: number;
  data: Buffer;
}

export interface KeyShare {
  group: number;
  data: Buffer;
}

/** Lists are in wire order, with GREASE left in. One that the hello lacks is empty. */
export interface ClientHello {
  /** The handshake message, with its 4-byte header and without record headers. */
  readonly raw: Buffer;
  readonly legacyVersion: number;
  readonly random: Buffer;
  readonly sessionId: Buffer;
  readonly cipherSuites: readonly number[];
  readonly compressionMethods: readonly number[];
  readonly extensions: readonly HelloExtension[];
  /** The peer's bytes as Latin-1. They need not be a valid host name. */
  readonly serverName: string | undefined;
  /** The peer's bytes as Latin-1. */
  readonly alpnProtocols: readonly string[];
  readonly supportedVersions: readonly number[];
  readonly supportedGroups: readonly number[];
  readonly pointFormats: readonly number[];
  readonly signatureAlgorithms: readonly number[];
  readonly keyShares: readonly KeyShare[];
  /** The MD5 of `ja3String`. */
  readonly ja3: string;
  readonly ja3String: string;
  readonly ja4: string;
  /** JA4 with its lists in place of their hashes, also known as JA4_r. */
  readonly ja4Raw: string;
}

const RANDOM_AT = 6;
const SESSION_ID_AT = 38;
const NONE: readonly never[] = Object.freeze([]);

/** Checks the whole message at once, so that no getter can throw. Buffers and hashes wait. */
export class ParsedHello implements ClientHello {
  readonly legacyVersion: number;
  readonly cipherSuites: readonly number[];
  readonly compressionMethods: readonly number[];
  serverName: string | undefined;
  alpnProtocols: readonly string[] = NONE;
  supportedVersions: readonly number[] = NONE;
  supportedGroups: readonly number[] = NONE;
  pointFormats: readonly number[] = NONE;
  signatureAlgorithms: readonly number[] = NONE;

  readonly #types: number[] = [];
  /** Where each extension's data starts. The next header, or the message's end, ends it. */
  readonly #starts: number[] = [];
  #extensions?: HelloExtension[];
  #keyShares?: KeyShare[];
  #ja3?: string;
  #ja4?: string;

  constructor(
    readonly raw: Buffer,
    locate?: (offset: number) => number,
  ) {
    const reader = new Reader(raw, 4, locate);
    this.legacyVersion = reader.uint(2, 'the version');
    reader.skip(32, 'the random');
    if (reader.skipVector(1, 'the session id') + 32 < reader.offset) {
      reader.fail('The session id is over 32 bytes', SESSION_ID_AT);
    }
    this.cipherSuites = reader.numbers(2, 2, 'the cipher suites');
    this.compressionMethods = reader.numbers(1, 1, 'the compression methods');
    if (reader.done) return;
    const messageEnd = reader.enter(2, 'the extensions');
    while (!reader.done) this.#readExtension(reader);
    reader.leave(messageEnd, 'the extensions');
    reader.leave(messageEnd, 'the hello');
  }

  get random(): Buffer {
    return this.raw.subarray(RANDOM_AT, SESSION_ID_AT);
  }

  get sessionId(): Buffer {
    return this.raw.subarray(
      SESSION_ID_AT + 1,
      SESSION_ID_AT + 1 + this.raw.readUInt8(SESSION_ID_AT),
    );
  }

  get extensions(): readonly HelloExtension[] {
    return (this.#extensions ??= this.#types.map((type, index) => {
      const end = (this.#starts[index + 1] ?? this.raw.length + 4) - 4;
      return { type, data: this.raw.subarray(this.#starts[index], end) };
    }));
  }

  get keyShares(): readonly KeyShare[] {
    const data = extensionData(this, Extension.keyShare);
    return (this.#keyShares ??= Array.from(
      data ? new Reader(data).entries('key_share') : [],
      (share) => ({ group: share.type, data: share.data }),
    ));
  }

  get ja3String(): string {
    return ja3String(this, this.#types);
  }

  get ja3(): string {
    return (this.#ja3 ??= ja3Hash(this.ja3String));
  }

  get ja4(): string {
    return (this.#ja4 ??= ja4(this, this.#types));
  }

  get ja4Raw(): string {
    return ja4Raw(this, this.#types);
  }

  toJSON(): ClientHello {
    const { random, sessionId, extensions, keyShares, ja3, ja3String, ja4, ja4Raw } = this;
    return { ...this, random, sessionId, extensions, keyShares, ja3, ja3String, ja4, ja4Raw };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): ClientHello {
    return this.toJSON();
  }

  #readExtension(reader: Reader): void {
    const type = reader.uint(2, "an extension's type");
    const listEnd = reader.enter(2, 'an extension');
    const start = reader.offset;
    // With two of these, we and a server behind a proxy could read different values.
    if (this.#interpret(type, reader) && this.#types.includes(type)) {
      reader.fail(`Extension ${type} comes twice`, start - 4);
    }
    reader.leave(listEnd, 'an extension');
    this.#types.push(type);
    this.#starts.push(start);
  }

  #interpret(type: number, reader: Reader): boolean {
    switch (type) {
      case Extension.serverName:
        this.serverName = readServerName(reader);
        return true;
      case Extension.alpn:
        this.alpnProtocols = reader.names('ALPN');
        return true;
      case Extension.supportedVersions:
        this.supportedVersions = reader.numbers(1, 2, 'supported_versions');
        return true;
      case Extension.supportedGroups:
        this.supportedGroups = reader.numbers(2, 2, 'supported_groups');
        return true;
      case Extension.pointFormats:
        this.pointFormats = reader.numbers(1, 1, 'ec_point_formats');
        return true;
      case Extension.signatureAlgorithms:
        this.signatureAlgorithms = reader.numbers(2, 2, 'signature_algorithms');
        return true;
      case Extension.keyShare:
        checkKeyShares(reader);
        return true;
      default:
        reader.offset = reader.end;
        return false;
    }
  }
}

function readServerName(reader: Reader): string | undefined {
  let hostName: string | undefined;
  const outerEnd = reader.enter(2, 'server_name');
  while (!reader.done) {
    const isHostName = reader.uint(1, 'server_name') === 0;
    if (isHostName && hostName !== undefined) reader.fail('server_name has two host names');
    const name = reader.text(2, 'server_name');
    if (isHostName) hostName = name;
  }
  reader.leave(outerEnd, 'server_name');
  return hostName;
}

function checkKeyShares(reader: Reader): void {
  const outerEnd = reader.enter(2, 'key_share');
  while (!reader.done) {
    reader.skip(2, 'a key share');
    reader.skipVector(2, 'a key share');
  }
  reader.leave(outerEnd, 'key_share');
}

export function extensionData(hello: ClientHello, type: number): Buffer | undefined {
  return hello.extensions.find((extension) => extension.type === type)?.data;
}

/** Parses a ClientHello from its TLS records, or from the bare handshake message. */
export function parseClientHello(bytes: Uint8Array): ClientHello {
  if (!types.isUint8Array(bytes)) throw wrongType('bytes', 'a Buffer or Uint8Array', bytes);
  if (bytes[0] !== Handshake.clientHello) {
    const assembler = new HelloAssembler();
    const message = assembler.push(bytes);
    if (!message) throw assembler.truncated();
    return new ParsedHello(message, (offset) => assembler.locate(offset));
  }
  const size = messageSize(bytes, 0);
  if (bytes.length < size) {
    throw helloError('TRUNCATED_HELLO', 'The input ends before the hello does', bytes.length);
  }
  if (bytes.length > size) throw helloError('MALFORMED_HELLO', 'Bytes follow the hello', size);
  return new ParsedHello(Buffer.from(bytes));
}

export type HelloFields = Pick<
  ClientHello,
  'legacyVersion' | 'random' | 'sessionId' | 'cipherSuites' | 'compressionMethods' | 'extensions'
>;

/** The size of the message that `writeClientHello` makes, if it has extensions. */
export function helloSize(fields: HelloFields): number {
  const { sessionId, cipherSuites, compressionMethods, extensions } = fields;
  const head = 44 + sessionId.length + 2 * cipherSuites.length + compressionMethods.length;
  return extensions.reduce((size, { data }) => size + 4 + data.length, head);
}

/** The handshake message. Throws a RangeError if a field outgrows its length. */
export function writeClientHello(fields: HelloFields): Buffer {
  const writer = new Writer(helloSize(fields));
  writer.uint(1, Handshake.clientHello).nested(3, () => {
    writer.uint(2, fields.legacyVersion).bytes(fields.random).vector(1, fields.sessionId);
    writer.numbers(2, 2, fields.cipherSuites).vector(1, fields.compressionMethods);
    if (fields.extensions.length === 0) return;
    writer.nested(2, () => fields.extensions.forEach(({ type, data }) => writer.entry(type, data)));
  });
  return writer.finish();
}
