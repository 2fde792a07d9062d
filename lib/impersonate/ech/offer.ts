// Follows one connection that offers ECH: its hellos, and whether the server takes the inner one.
import { createHash, timingSafeEqual } from 'node:crypto';
import { checkServerIdentity } from 'node:tls';
import { codedError, type TlscraftError } from '../../base/errors';
import { Connection } from '../../connection/connection';
import { refuseLate } from '../../connection/waiting';
import { standingVerdict } from '../../context/verify';
import { featureBinding } from '../../runtime/binding';
import { ALERTS } from '../../wire/alerts';
import { choicesIn } from '../../wire/choices';
import {
  extensionData,
  ParsedHello,
  writeClientHello,
  type ClientHello,
  type HelloFields,
} from '../../wire/client-hello';
import { EMPTY, Extension, Handshake, TLS_1_3 } from '../../wire/constants';
import { extensionsIn } from '../../wire/extensions';
import { isRetryRequest } from '../../wire/messages';
import { Writer } from '../../wire/writer';
import type { Enclosure, Shape } from '../hello/rewriting';
import { readConfigList, type EchConfig } from './config';
import {
  bodyOf,
  encodeInner,
  innerHello,
  newInnerRandom,
  outerExtension,
  publicHello,
} from './hellos';

export interface EchRejectedError extends TlscraftError {
  /** The server's current configs. Only there if it sent some, and proved to be the public name. */
  retryConfigList?: Buffer;
}

const ECH_REQUIRED = 121;
const TAG_SIZE = 16;
const CONFIRMATION_SIZE = 8;
const RANDOM_END = 38;
const MESSAGE_HASH = 254;

const echBinding = featureBinding<{
  encapsulate(
    connection: number,
    receiver: Pick<EchConfig, 'kem' | 'kdf' | 'aead' | 'publicKey'> & { info: Buffer },
  ): Buffer;
  sealHello(connection: number, additionalData: Buffer, plaintext: Buffer): Buffer;
  echConfirmation(input: {
    digest: string;
    random: Buffer;
    label: string;
    transcriptHash: Buffer;
  }): Buffer;
}>({
  echAnswer: (connection: Connection, message: Buffer) =>
    connection.state(EchOffer)?.onAnswer(message),
});

export class EchOffer implements Enclosure {
  private readonly random = newInnerRandom();
  /** Only the first hello carries it. */
  private encapsulatedKey: Buffer;
  private draft: { shared: number[]; outerWith(ech: Buffer): HelloFields } | undefined;
  /** Up to the last inner hello. */
  private transcript: Buffer = EMPTY;
  private retryWasAccepted: boolean | undefined;
  private retryConfigList: Buffer | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly config: EchConfig,
  ) {
    const info = Buffer.concat([Buffer.from('tls ech\0'), config.raw]);
    this.encapsulatedKey = echBinding().encapsulate(connection.id, { ...config, info });
  }

  inner(own: ClientHello, shape: Shape): HelloFields {
    if (extensionData(own, Extension.encryptedClientHello))
      throw new Error('a custom extension has the type of ECH');
    const outerWith = (ech: Buffer): HelloFields =>
      shape(publicHello(own, this.config.publicName, ech));
    const { fields, shared } = innerHello(shape(own), outerWith(EMPTY), this.random);
    this.draft = { shared, outerWith };
    return fields;
  }

  outer(inner: Buffer, earlier: Buffer): Buffer {
    const { config, draft, encapsulatedKey } = this;
    if (!draft) throw new Error('there is no inner hello');
    this.draft = undefined;
    this.encapsulatedKey = EMPTY;
    this.transcript = Buffer.concat([earlier, inner]);
    const encoded = encodeInner(new ParsedHello(inner), draft.shared, config.maxNameLength);
    const outerAround = (payload: Buffer): HelloFields =>
      draft.outerWith(outerExtension(config, encapsulatedKey, payload));
    const additionalData = bodyOf(outerAround(Buffer.alloc(encoded.length + TAG_SIZE)));
    return writeClientHello(
      outerAround(echBinding().sealHello(this.connection.id, additionalData, encoded)),
    );
  }

  /** Whether the server has taken the inner hello. Undefined if the connection has ended. */
  onAnswer(message: Buffer): boolean | undefined {
    if (message[0] === Handshake.encryptedExtensions) {
      this.retryConfigList = extensionsIn(message, true).find(
        ({ type }) => type === Extension.encryptedClientHello,
      )?.data;
      return false;
    }
    const choices = choicesIn(message, true);
    const answerTo = (type: number): Buffer | undefined =>
      choices.find(({ kind, id }) => kind === 'extension' && id === type)?.data;
    // TLS 1.2 has no retry configs, so nothing is gained by going on.
    if (choices[0]?.id !== TLS_1_3)
      return this.refuse(
        this.rejection('it answered with an older version than TLS 1.3'),
        ECH_REQUIRED,
      );
    const digest = choices.some(({ kind, id }) => kind === 'cipherSuite' && id === 0x1302)
      ? 'sha384'
      : 'sha256';
    if (isRetryRequest(message)) {
      const hash = createHash(digest).update(this.transcript).digest();
      this.transcript = new Writer().uint(1, MESSAGE_HASH).vector(3, hash).finish();
      return (this.retryWasAccepted = this.confirms(
        message,
        answerTo(Extension.encryptedClientHello),
        digest,
      ));
    }
    const accepted = this.confirms(
      message,
      message.subarray(RANDOM_END - CONFIRMATION_SIZE, RANDOM_END),
      digest,
    );
    this.transcript = EMPTY;
    if (accepted !== (this.retryWasAccepted ?? accepted)) {
      return this.refuse(
        this.rejection('it changed its mind after a HelloRetryRequest'),
        ALERTS.illegal_parameter,
      );
    }
    if (!accepted && answerTo(Extension.preSharedKey)) {
      return this.refuse(
        this.rejection('it resumed a session that the outer hello did not offer'),
        ALERTS.illegal_parameter,
      );
    }
    this.connection.facts.ech = accepted ? 'accepted' : 'rejected';
    if (!accepted) this.endOnceAuthenticated();
    return accepted;
  }

  /** `confirmation` is a part of `message`, and counts as zeros in its own transcript. */
  private confirms(message: Buffer, confirmation: Buffer | undefined, digest: string): boolean {
    if (confirmation?.length !== CONFIRMATION_SIZE) return false;
    const start = confirmation.byteOffset - message.byteOffset;
    const blanked = Buffer.from(message).fill(0, start, start + CONFIRMATION_SIZE);
    const expected = echBinding().echConfirmation({
      digest,
      random: this.random,
      label: `${isRetryRequest(message) ? 'hrr ' : ''}ech accept confirmation`,
      transcriptHash: createHash(digest).update(this.transcript).update(blanked).digest(),
    });
    return timingSafeEqual(expected, confirmation);
  }

  /** The addon holds all output from here on. The handshake runs only to learn who sent the retry configs. */
  private endOnceAuthenticated(): void {
    const { connection, config } = this;
    connection.node.replaceErrors((cause) =>
      this.rejection('the handshake with the public name failed', cause),
    );
    connection.node.gateSecure(() => {
      const certificate = connection.socket.getPeerCertificate();
      const fault =
        standingVerdict(connection).error ?? checkServerIdentity(config.publicName, certificate);
      const retryConfigList = fault ? undefined : this.wellFormedRetryConfigs();
      const advice = retryConfigList
        ? 'connect again with retryConfigList'
        : 'it sent no other configs';
      const error = this.rejection(
        fault ? `its certificate is not valid for ${config.publicName}` : advice,
        fault,
      );
      this.refuse(
        Object.assign(error, retryConfigList && { retryConfigList }),
        fault ? ALERTS.bad_certificate : ECH_REQUIRED,
      );
    });
  }

  private wellFormedRetryConfigs(): Buffer | undefined {
    try {
      return this.retryConfigList && readConfigList(this.retryConfigList).length > 0
        ? this.retryConfigList
        : undefined;
    } catch {
      return undefined;
    }
  }

  private rejection(detail: string, cause?: unknown): EchRejectedError {
    this.connection.facts.ech = 'rejected';
    return codedError(
      'ECH_REJECTED',
      `The server did not accept ECH: ${detail}`,
      cause ? { cause } : {},
    );
  }

  private refuse(error: Error, alert: number): undefined {
    return void refuseLate(this.connection, this.connection.fail(error, alert));
  }
}
