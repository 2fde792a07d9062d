import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { types } from 'node:util';
import { certificateFromDer } from '../base/certificates';
import { codedError } from '../base/errors';
import { wrongResult } from '../base/validate';
import { Refusal, type Connection } from '../connection/connection';
import { holdServersAnswer } from '../connection/hello-gate';
import { connectionOf, type SocketOrRequest } from '../connection/lookup';
import { ask, isWaiting } from '../connection/waiting';
import { binding } from '../runtime/binding';
import { ALERTS } from '../wire/alerts';
import { extensionData, ParsedHello, type ClientHello } from '../wire/client-hello';
import { EMPTY, TLS_1_3 } from '../wire/constants';
import { ANSWERS_ONLY, constants, MESSAGE_NAMES } from './constants';
import { MAX_BYTES_PER_MESSAGE, tooLarge, wireSize } from './limits';
import type { ExtensionInfo, PeerExtension, RegisteredExtension } from './types';

const CLIENT_HELLO = constants.SSL_EXT_CLIENT_HELLO;
const TICKET = constants.SSL_EXT_TLS1_3_NEW_SESSION_TICKET;
const REQUESTS = CLIENT_HELLO | constants.SSL_EXT_TLS1_3_CERTIFICATE_REQUEST;
/** A peer can send tickets, or renegotiate, without end. */
const KEPT_PER_TYPE_AND_MESSAGE = 16;

/** A place in a Certificate message. */
interface CertificateEntry {
  der: Buffer;
  chainIndex: number;
}

/** Where in the handshake OpenSSL is asking. */
interface Place {
  message: number;
  entry: CertificateEntry | undefined;
  /** Set before OpenSSL has read the message. */
  isAhead?: true;
}

function infoFor(socket: TLSSocket, { entry }: Place): ExtensionInfo {
  if (!entry) return { socket };
  const { der, chainIndex } = entry;
  let parsed: X509Certificate | undefined;
  return {
    socket,
    chainIndex,
    get certificate() {
      return (parsed ??= certificateFromDer(der));
    },
  };
}

/** Whether a server calls its `parse` before OpenSSL reads the hello. Only then can a resumed handshake wait. */
export function waitsForHello({ waits, context }: RegisteredExtension): boolean {
  return (
    waits && Boolean(context & CLIENT_HELLO) && !(context & constants.SSL_EXT_IGNORE_ON_RESUMPTION)
  );
}

/** The custom extensions of one connection. The addon has applied their restriction flags. */
export class ExtensionExchange {
  readonly received: PeerExtension[] = [];
  /** By index: whether our last request carried the extension. */
  private requested: boolean[] | undefined;
  /** The bytes that we have added to the message that is being built. */
  private sum = 0;
  private sumMessage = 0;
  private sumFirstIndex = -1;

  constructor(
    private readonly connection: Connection,
    private readonly extensions: readonly RegisteredExtension[],
  ) {}

  /** The addon asks only for messages in the mask, and copies the payload at once. */
  add(index: number, place: Place): Uint8Array | Refusal | null {
    const { message } = place;
    const extension = this.extensions[index] as RegisteredExtension;
    const payload = this.payloadFor(extension, place);
    if (payload instanceof Refusal) return payload;
    if (message & REQUESTS && extension.context & ANSWERS_ONLY) {
      (this.requested ??= [])[index] = payload !== null;
    }
    const total = this.countBytes(index, message, payload ? wireSize(payload) : 0);
    if (total <= MAX_BYTES_PER_MESSAGE) return payload;
    return this.connection.fail(tooLarge(extension.extensionType, message, total));
  }

  parse(index: number, place: Place, data: Buffer): Refusal | undefined {
    const { message } = place;
    const extension = this.extensions[index] as RegisteredExtension;
    const type = extension.extensionType;
    if (!(extension.context & message)) {
      return this.unexpected(type, message, 'its context does not allow', ALERTS.illegal_parameter);
    }
    if (message & ANSWERS_ONLY && !this.requested?.[index]) {
      return this.unexpected(type, message, 'was not asked for', ALERTS.unsupported_extension);
    }
    return this.receive(extension, place, data);
  }

  /** When OpenSSL comes to these extensions, it finds them received already. */
  parseAhead(bytes: Buffer): Refusal | undefined {
    let hello: ClientHello;
    try {
      hello = new ParsedHello(bytes);
    } catch {
      // OpenSSL judges its form.
      return undefined;
    }
    const isTls13 =
      hello.supportedVersions.includes(TLS_1_3) && binding().allowsTls13(this.connection.id);
    const otherVersion = isTls13
      ? constants.SSL_EXT_TLS1_2_AND_BELOW_ONLY
      : constants.SSL_EXT_TLS1_3_ONLY;
    for (const extension of this.extensions) {
      const data =
        waitsForHello(extension) &&
        !(extension.context & otherVersion) &&
        extensionData(hello, extension.extensionType);
      const refusal =
        data &&
        this.receive(
          extension,
          { message: CLIENT_HELLO, entry: undefined, isAhead: true },
          Buffer.from(data),
        );
      if (refusal) return refusal;
    }
    return undefined;
  }

  private receive(extension: RegisteredExtension, place: Place, data: Buffer): Refusal | undefined {
    if (this.connection.facts.ech === 'rejected') return undefined;
    const isNew = this.record({
      extensionType: extension.extensionType,
      context: place.message,
      data,
    });
    return isNew ? this.askParse(extension, place, data) : undefined;
  }

  /** False for what a hello repeats after a HelloRetryRequest. */
  private record(extension: PeerExtension): boolean {
    const { received } = this;
    const earlier = received.filter(
      (each) =>
        each.extensionType === extension.extensionType && each.context === extension.context,
    );
    const [first] = earlier;
    const isRepeatedHello = first?.context === CLIENT_HELLO && first.data.equals(extension.data);
    if (isRepeatedHello && !this.connection.node.isSecure) return false;
    if (first && earlier.length >= KEPT_PER_TYPE_AND_MESSAGE)
      received.splice(received.indexOf(first), 1);
    received.push(extension);
    return true;
  }

  private payloadFor(extension: RegisteredExtension, place: Place): Uint8Array | Refusal | null {
    const { extensionType, data, add, options, addName } = extension;
    if (!add) return data ?? EMPTY;
    const { connection } = this;
    if (connection.node.isServer && isWaiting(connection) && place.message !== TICKET) {
      const advice = 'Declare parse as an async function';
      return connection.fail(
        codedError(
          'INVALID_STATE',
          `${addName} is due, and this handshake cannot wait for the callback before it. ${advice}`,
        ),
      );
    }
    const result = connection.run(addName, () =>
      add.call(options, extensionType, place.message, infoFor(connection.socket, place)),
    );
    if (types.isUint8Array(result) || result instanceof Refusal) return result;
    if (result === null || result === undefined) return null;
    return connection.fail(wrongResult(addName, 'a Uint8Array or null', result));
  }

  private askParse(
    extension: RegisteredExtension,
    place: Place,
    data: Buffer,
  ): Refusal | undefined {
    const { extensionType, parse, options, parseName, timeout } = extension;
    if (!parse) return undefined;
    const { connection } = this;
    const { message } = place;
    return ask(connection, {
      name: parseName,
      timeout,
      ask: () =>
        parse.call(
          options,
          extensionType,
          message,
          Buffer.from(data),
          infoFor(connection.socket, place),
        ),
      judge(answer) {
        if (answer !== false) return undefined;
        const text = `${parseName} rejected the peer's ${MESSAGE_NAMES.get(message)}`;
        return connection.fail(codedError('EXTENSION_REJECTED', text), ALERTS.decode_error);
      },
      onWait() {
        extension.waits = true;
        if (message === CLIENT_HELLO && !place.isAhead) holdServersAnswer(connection);
      },
    });
  }

  private unexpected(type: number, message: number, why: string, alert: number): Refusal {
    const text = `The peer sent extension ${type} in a ${MESSAGE_NAMES.get(message)}, which ${why}`;
    return this.connection.fail(codedError('UNEXPECTED_EXTENSION', text), alert);
  }

  /** OpenSSL walks the types in one order for each message, so the first type starts a new sum. */
  private countBytes(index: number, message: number, bytes: number): number {
    if (message !== this.sumMessage || index === this.sumFirstIndex) {
      this.sum = 0;
      this.sumMessage = message;
      this.sumFirstIndex = index;
    }
    return (this.sum += bytes);
  }
}

export const extensionHandlers = {
  addExtension(
    connection: Connection,
    index: number,
    message: number,
    entry?: CertificateEntry,
  ): Uint8Array | number | undefined {
    const result = connection.state(ExtensionExchange)?.add(index, { message, entry });
    return result instanceof Refusal ? result.alert : (result ?? undefined);
  },

  parseExtension(
    connection: Connection,
    index: number,
    message: number,
    entry: CertificateEntry | undefined,
    data: Buffer,
  ): number | undefined {
    return connection.state(ExtensionExchange)?.parse(index, { message, entry }, data)?.alert;
  },
};

/** The extensions of registered types that the peer has sent so far, in the order received. */
export function getPeerExtensions(socket: SocketOrRequest): PeerExtension[] {
  const received = connectionOf(socket)?.state(ExtensionExchange)?.received ?? [];
  return received.map((extension) => ({ ...extension, data: Buffer.from(extension.data) }));
}
