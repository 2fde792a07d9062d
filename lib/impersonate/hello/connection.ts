// Follows one impersonating connection: its hellos, and the server's answers to them.
import type { TLSSocket } from 'node:tls';
import { codedError, messageOf } from '../../base/errors';
import { warnOnce } from '../../base/warnings';
import { Connection } from '../../connection/connection';
import { observeMessages } from '../../connection/message-slot';
import { featureBinding } from '../../runtime/binding';
import { ALERTS } from '../../wire/alerts';
import { ParsedHello, writeClientHello } from '../../wire/client-hello';
import { Extension, Handshake } from '../../wire/constants';
import { plannedExtension, type Plan } from '../plan/plan';
import { choicesIn, describeChoice, unofferedProtocol, type Choice } from './answers';
import { ConnectionHello } from './hello';

const END_CONNECTION = 0;
const SMALLEST_RECORD = 512;
const LARGEST_RECORD = 16_384;
const NO_RENEGOTIATION =
  'An impersonating socket does not renegotiate, since that hello would be encrypted before it could be changed';

class Impersonation {
  private hello: ConnectionHello | undefined;
  private refusedRenegotiation = false;

  constructor(
    private readonly connection: Connection,
    private readonly plan: Plan,
  ) {}

  /** A hello that resumes ends with pre_shared_key, and needs a new binder. */
  rewrite(original: Buffer): { hello: Buffer; resumes: boolean } | undefined {
    try {
      this.hello ??= new ConnectionHello(this.plan);
      const hello = writeClientHello(this.hello.build(new ParsedHello(original)));
      return { hello, resumes: this.hello.resumes };
    } catch (cause) {
      const message = `The ClientHello could not be rewritten: ${messageOf(cause)}`;
      return void this.connection.fail(codedError('REWRITE_FAILED', message, { cause }));
    }
  }

  /** `alert` is the one that OpenSSL has just sent because of `message`, or 0. */
  onAnswer(message: Buffer, alert: number): number | undefined {
    const isTls13 = this.connection.socket.getProtocol() === 'TLSv1.3';
    let recordLimit: number | undefined;
    for (const choice of choicesIn(message, isTls13)) {
      const protocol = this.hello && unofferedProtocol(choice, this.hello.own);
      if (protocol !== undefined) return this.refuse(`protocol ${JSON.stringify(protocol)}`);
      if (this.wasOnlyAdvertised(choice)) return this.refuse(describeChoice(choice));
      if (choice.kind !== 'extension' || choice.id !== Extension.recordSizeLimit) continue;
      // RFC 8449: on TLS 1.3, where EncryptedExtensions has it, the limit counts the type byte.
      const typeByte = message[0] === Handshake.encryptedExtensions ? 1 : 0;
      const limit = choice.data?.length === 2 ? choice.data.readUInt16BE() - typeByte : 0;
      if (limit < SMALLEST_RECORD)
        return this.refuse(`${describeChoice(choice)} of ${limit} bytes`);
      recordLimit = Math.min(limit, LARGEST_RECORD);
    }
    // OpenSSL stops at the header of a CompressedCertificate that it does not expect.
    const compression: Choice = { kind: 'extension', id: Extension.compressCertificate };
    const looksCompressed =
      alert === ALERTS.unexpected_message
        ? isTls13
        : alert !== 0 && message[0] === Handshake.compressedCertificate;
    if (looksCompressed && this.wasOnlyAdvertised(compression))
      return this.refuse(describeChoice(compression));
    return recordLimit;
  }

  onSecure(): void {
    // It holds on to OpenSSL's hello, which a long-lived connection no longer needs.
    this.hello = undefined;
    const { connection } = this;
    // An https.Agent offers whatever it is given, and would then read HTTP/2 frames as HTTP/1.1.
    if (connection.socket.alpnProtocol !== 'h2') return;
    connection.node.onHttp1Request(() => {
      const advice = "Give the agent ALPNProtocols: ['http/1.1'], or use http2.connect";
      connection.abort(
        codedError(
          'ADVERTISED_ONLY',
          `The server picked protocol "h2", which https cannot speak. ${advice}`,
        ),
      );
    });
  }

  /** The server may go on, or end the connection with an alert or a reset that explains nothing. */
  onRenegotiationRefused(): void {
    if (this.refusedRenegotiation) return;
    this.refusedRenegotiation = true;
    const message = `The server asked to renegotiate. ${NO_RENEGOTIATION}`;
    warnOnce('RENEGOTIATION_REFUSED', message);
    this.connection.node.replaceErrors((cause) =>
      codedError('RENEGOTIATION_REFUSED', message, { cause }),
    );
  }

  private wasOnlyAdvertised({ kind, id }: Choice): boolean {
    const { plan } = this;
    if (kind === 'version' && !plannedExtension(plan, Extension.supportedVersions))
      return id < plan.offer.minVersion;
    const isListed = plan.unsupported.some(
      (each) => each.kind === kind && each.id === id && each.effect === 'advertised-only',
    );
    // The user follows up what they registered.
    return (
      isListed && !(kind === 'extension' && this.hello?.custom.some(({ type }) => type === id))
    );
  }

  private refuse(choice: string): number {
    const message = `The server picked ${choice}, which the hello only advertised`;
    this.connection.fail(codedError('ADVERTISED_ONLY', message));
    return END_CONNECTION;
  }
}

const refuseToRenegotiate: TLSSocket['renegotiate'] = (_options, callback) => {
  if (typeof callback === 'function')
    process.nextTick(callback, codedError('RENEGOTIATION_REFUSED', NO_RENEGOTIATION));
  return false;
};

const native = featureBinding<{ rewriteHellos(connection: number, reportsAnswers: boolean): void }>(
  {
    rewriteHello: (connection: Connection, original: Buffer) =>
      connection.state(Impersonation)?.rewrite(original),
    serverAnswer: (connection: Connection, message: Buffer, alert: number) =>
      connection.state(Impersonation)?.onAnswer(message, alert),
    renegotiationRefused: (connection: Connection) =>
      connection.state(Impersonation)?.onRenegotiationRefused(),
  },
);

/** Whether OpenSSL would pass over an answer that we have to act on. */
function needsAnswers(plan: Plan): boolean {
  const passedOver = plan.unsupported.some(
    ({ kind, effect }) => kind === 'extension' && effect === 'advertised-only',
  );
  return passedOver || plannedExtension(plan, Extension.recordSizeLimit) !== undefined;
}

export function impersonateOn(connection: Connection, plan: Plan): void {
  const impersonation = connection.setState(new Impersonation(connection, plan));
  native().rewriteHellos(connection.id, needsAnswers(plan));
  observeMessages(connection);
  connection.socket.on('secure', () => impersonation.onSecure());
  connection.socket.renegotiate = refuseToRenegotiate;
}
