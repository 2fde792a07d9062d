import type { X509Certificate } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { types } from 'node:util';
import { ALERTS } from '../runtime/alert';
import { fromLatin1, type Latin1 } from '../runtime/binding';
import { certificateFromDer } from '../runtime/certificates';
import { Connection, Refusal } from '../runtime/connection';
import { codedError } from '../runtime/errors';
import { isThenable, wrongResult } from '../runtime/validate';
import { ANSWERS_ONLY, constants, MESSAGE_NAMES } from './constants';
import { MAX_BYTES_PER_MESSAGE, tooLarge, wireSize } from './limits';
import { takeReceived, useStaticTable, type StaticTable } from './static-table';
import type {
  CustomExtensionOptions,
  ExtensionInfo,
  PeerExtension,
  ReceivedExtension,
} from './types';

const CLIENT_HELLO = constants.SSL_EXT_CLIENT_HELLO;
const REQUESTS = CLIENT_HELLO | constants.SSL_EXT_TLS1_3_CERTIFICATE_REQUEST;
/** A peer can send tickets, or renegotiate, without end. */
const KEPT_PER_TYPE_AND_MESSAGE = 16;
const EMPTY = Buffer.alloc(0);

/** Where in the handshake OpenSSL is asking. */
interface Place {
  message: number;
  /** The restriction flags that rule an extension out here. */
  excluding: number;
  certificate: Latin1 | undefined;
  chainIndex: number;
}

function infoFor(socket: TLSSocket, { certificate: der, chainIndex }: Place): ExtensionInfo {
  if (!der) return { socket };
  let parsed: X509Certificate | undefined;
  return {
    socket,
    chainIndex,
    get certificate() {
      return (parsed ??= certificateFromDer(fromLatin1(der)));
    },
  };
}

/** The custom extensions of one connection. */
export class ExtensionExchange {
  private readonly history: ReceivedExtension[] = [];
  /** What the last request carried, by type. Null where `add` left the extension out. */
  private requested?: Map<number, Uint8Array | null>;
  private tally = { message: 0, firstType: -1, bytes: 0 };

  constructor(
    private readonly connection: Connection,
    private readonly extensions: ReadonlyMap<number, CustomExtensionOptions>,
    private readonly table: StaticTable | undefined,
  ) {
    if (table) useStaticTable(connection, table);
  }

  get received(): ReceivedExtension[] {
    if (this.table) this.history.push(...takeReceived(this.connection));
    return this.history;
  }

  add(type: number, place: Place): Uint8Array | Refusal | null {
    const { message } = place;
    const extension = this.extensions.get(type);
    if (!extension || !(extension.context & message) || extension.context & place.excluding) {
      return null;
    }
    // RFC 8446, 4.1.2: the hello after a HelloRetryRequest repeats the first one.
    const repeated = this.isFirstHandshakeHello(message) ? this.requested?.get(type) : undefined;
    if (repeated !== undefined) return repeated;

    const payload = this.payloadFor(extension, place);
    if (payload instanceof Refusal) return payload;
    if (message & REQUESTS) (this.requested ??= new Map()).set(type, payload);
    const total = this.countBytes(type, message, payload ? wireSize(payload) : 0);
    if (total > MAX_BYTES_PER_MESSAGE) return this.connection.fail(tooLarge(type, message, total));
    return payload;
  }

  parse(type: number, place: Place, data: Latin1): Refusal | undefined {
    const { message } = place;
    const extension = this.extensions.get(type);
    if (!extension || extension.context & place.excluding) return undefined;
    if (!(extension.context & message)) {
      return this.unexpected(type, message, 'its context does not allow', ALERTS.illegal_parameter);
    }
    if (message & ANSWERS_ONLY && !this.requested?.get(type)) {
      return this.unexpected(type, message, 'was not asked for', ALERTS.unsupported_extension);
    }
    const { received } = this;
    const earlier = received.filter((e) => e.extensionType === type && e.context === message);
    if (this.isFirstHandshakeHello(message) && earlier[0]?.data === data) return undefined;
    if (earlier[0] && earlier.length >= KEPT_PER_TYPE_AND_MESSAGE) {
      received.splice(received.indexOf(earlier[0]), 1);
    }
    received.push({ extensionType: type, context: message, data });
    return this.askParse(extension, place, data);
  }

  private isFirstHandshakeHello(message: number): boolean {
    return message === CLIENT_HELLO && !this.connection.socket._secureEstablished;
  }

  private payloadFor(extension: CustomExtensionOptions, place: Place): Uint8Array | Refusal | null {
    const { extensionType, data, add } = extension;
    // A server may only answer what was offered, so a client that only reads still offers.
    if (!add) return data ?? (place.message === CLIENT_HELLO ? EMPTY : null);
    const { connection } = this;
    const name = `add of extension ${extensionType}`;
    const result = connection.run(name, () =>
      add(extensionType, place.message, infoFor(connection.socket, place)),
    );
    if (types.isUint8Array(result)) return Buffer.from(result);
    if (result instanceof Refusal) return result;
    if (result === null || result === undefined) return null;
    return connection.fail(wrongResult(name, 'a Uint8Array or null', result));
  }

  private askParse(
    { extensionType, parse }: CustomExtensionOptions,
    place: Place,
    data: Latin1,
  ): Refusal | undefined {
    if (!parse) return undefined;
    const { connection } = this;
    const name = `parse of extension ${extensionType}`;
    const result = connection.run(name, () =>
      parse(extensionType, place.message, fromLatin1(data), infoFor(connection.socket, place)),
    );
    if (result instanceof Refusal) return result;
    if (isThenable(result)) return connection.fail(wrongResult(name, 'a boolean', result));
    if (result !== false) return undefined;
    const message = `${name} rejected the peer's ${MESSAGE_NAMES.get(place.message)}`;
    return connection.fail(codedError('EXTENSION_REJECTED', message), ALERTS.decode_error);
  }

  private unexpected(type: number, message: number, why: string, alert: number): Refusal {
    const text = `The peer sent extension ${type} in a ${MESSAGE_NAMES.get(message)}, which ${why}`;
    return this.connection.fail(codedError('UNEXPECTED_EXTENSION', text), alert);
  }

  /** OpenSSL walks the types in one order for each message, so the first type starts a new sum. */
  private countBytes(type: number, message: number, bytes: number): number {
    if (message !== this.tally.message || type === this.tally.firstType) {
      this.tally = { message, firstType: type, bytes: 0 };
    }
    return (this.tally.bytes += bytes);
  }
}

export const extensionHandlers = {
  addExtension(
    connection: Connection,
    type: number,
    message: number,
    excluding: number,
    certificate: Latin1 | undefined,
    chainIndex: number,
  ): Uint8Array | number | undefined {
    const place = { message, excluding, certificate, chainIndex };
    const result = connection.state(ExtensionExchange)?.add(type, place);
    return result instanceof Refusal ? result.alert : (result ?? undefined);
  },

  parseExtension(
    connection: Connection,
    type: number,
    message: number,
    excluding: number,
    certificate: Latin1 | undefined,
    chainIndex: number,
    data: Latin1,
  ): number | undefined {
    const place = { message, excluding, certificate, chainIndex };
    return connection.state(ExtensionExchange)?.parse(type, place, data)?.alert;
  },
};

/** The extensions of registered types that the peer has sent so far, in the order received. */
export function getPeerExtensions(socket: TLSSocket | Duplex): PeerExtension[] {
  const received = Connection.of(socket)?.state(ExtensionExchange)?.received ?? [];
  return received.map((extension) => ({ ...extension, data: fromLatin1(extension.data) }));
}
