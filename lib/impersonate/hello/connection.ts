// Follows one impersonating connection: its hellos, and the server's answers to them.
import type { TLSSocket } from 'node:tls';
import { codedError } from '../../base/errors';
import { warnOnce } from '../../base/warnings';
import { Connection } from '../../connection/connection';
import { refuseLate } from '../../connection/waiting';
import { featureBinding } from '../../runtime/binding';
import { ALERTS } from '../../wire/alerts';
import { choicesIn, type Choice } from '../../wire/choices';
import { Extension, Handshake } from '../../wire/constants';
import type { PlannedExtension } from '../plan/draft';
import { plannedExtension, type Plan } from '../plan/plan';
import { describeChoice, unofferedProtocol } from './answers';
import { ConnectionHello } from './hello';
import { Rewriting, type Shape, type Template } from './rewriting';
import { agreedSettingsIn, ownSettingsMessage, serverShareIn } from './settings';

const END_CONNECTION = 0;
const SMALLEST_RECORD = 512;
const LARGEST_RECORD = 16_384;
const NO_RENEGOTIATION =
  'An impersonating socket does not renegotiate, since that hello would be encrypted before it could be changed';

class Impersonation implements Template {
  /** The user follows up what they registered. */
  private readonly customTypes: number[] = [];
  private avoidsSettings = false;
  private hello: ConnectionHello | undefined;
  private refusedRenegotiation = false;

  constructor(
    private readonly connection: Connection,
    private readonly plan: Plan,
  ) {}

  shape(hasCertificate: boolean): Shape {
    const { plan, customTypes, connection } = this;
    this.avoidsSettings = hasCertificate;
    if (hasCertificate && this.settingsOffers.length > 0) {
      warnOnce(
        'HELLO_DIFFERS',
        'ALPS cannot be followed up on a context with a certificate. Give cert to impersonate too, and it lists that as unsupported',
      );
    }
    const hello = (this.hello ??= new ConnectionHello(plan, hasCertificate));
    const sendsGrease = plannedExtension(plan, Extension.encryptedClientHello) !== undefined;
    if (sendsGrease && connection.facts.ech === 'none') connection.facts.ech = 'grease';
    return (own) => {
      const fields = hello.build(own);
      for (const { type } of hello.custom) customTypes.push(type);
      return fields;
    };
  }

  settingsTypes(): number[] {
    return this.settingsOffers.map(({ type }) => type as number);
  }

  private get settingsOffers(): PlannedExtension[] {
    return this.plan.extensions.filter(
      ({ type, isFollowedUp }) => isFollowedUp && !this.customTypes.includes(type as number),
    );
  }

  onEncryptedExtensions(
    message: Buffer,
    serverHello: Buffer,
  ): { message: Buffer; serverShare: Buffer } | undefined {
    const { connection } = this;
    const agreed = agreedSettingsIn(message, this.settingsOffers);
    if (!agreed) return undefined;
    if (this.avoidsSettings) {
      this.refuse(describeChoice({ kind: 'extension', id: agreed.type }));
      return void connection.cutOff();
    }
    if (!agreed.isValid) {
      const error = codedError(
        'UNEXPECTED_EXTENSION',
        'The server sent ALPS for a protocol that it was not offered for',
      );
      return void refuseLate(connection, connection.fail(error, ALERTS.illegal_parameter));
    }
    connection.facts.alps = agreed.data;
    return { message: ownSettingsMessage(agreed.type), serverShare: serverShareIn(serverHello) };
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
    return isListed && !(kind === 'extension' && this.customTypes.includes(id));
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

const connectHandlers = featureBinding({
  serverAnswer: (connection: Connection, message: Buffer, alert: number) =>
    connection.state(Impersonation)?.onAnswer(message, alert),
  applicationSettings: (connection: Connection, message: Buffer, serverHello: Buffer) =>
    connection.state(Impersonation)?.onEncryptedExtensions(message, serverHello),
  renegotiationRefused: (connection: Connection) =>
    connection.state(Impersonation)?.onRenegotiationRefused(),
});

/** Whether OpenSSL would pass over an answer that we have to act on. */
function needsAnswers(plan: Plan): boolean {
  const passedOver = plan.unsupported.some(
    ({ kind, effect }) => kind === 'extension' && effect === 'advertised-only',
  );
  return passedOver || plannedExtension(plan, Extension.recordSizeLimit) !== undefined;
}

export function impersonateOn(connection: Connection, plan: Plan): void {
  const impersonation = connection.setState(new Impersonation(connection, plan));
  connectHandlers();
  Rewriting.start(connection, needsAnswers(plan) ? 'reportAnswers' : 'rewrite').template =
    impersonation;
  connection.socket.on('secure', () => impersonation.onSecure());
  connection.socket.renegotiate = refuseToRenegotiate;
}
