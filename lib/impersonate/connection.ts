import { codedError, messageOf } from '../base/errors';
import { ALERTS } from '../connection/alert';
import type { Connection } from '../connection/connection';
import { observeMessages } from '../connection/message-slot';
import { Extension } from '../hello/wire';
import { featureBinding, fromLatin1, type Latin1 } from '../runtime/binding';
import { choicesIn, describeChoice, unofferedProtocol, type Choice } from './answers';
import type { Layout } from './layout';
import { OwnHello } from './own-hello';
import type { Plan } from './plan';
import { HelloRenderer } from './render';

const END_CONNECTION = 0;
const SMALLEST_RECORD = 512;
const LARGEST_RECORD = 16_384;

class Impersonation {
  private renderer: HelloRenderer | undefined;
  private own: OwnHello | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly layout: Layout,
  ) {}

  private get plan(): Plan {
    return this.layout.plan;
  }

  /** A hello that ends with pre_shared_key comes back as `resuming`, since it needs a new binder. */
  rewrite(original: Latin1): Latin1 | { resuming: Latin1 } | undefined {
    try {
      const own = (this.own = new OwnHello(original));
      const preSharedKey = this.layout.mayResume ? own.preSharedKey : '';
      const hello = (this.renderer ??= new HelloRenderer(this.layout)).render(own, preSharedKey);
      return preSharedKey ? { resuming: hello } : hello;
    } catch (cause) {
      return this.failRewrite(messageOf(cause), cause);
    }
  }

  failRewrite(problem: string, cause?: unknown): undefined {
    const message = `The ClientHello could not be rewritten: ${problem}`;
    this.connection.fail(codedError('REWRITE_FAILED', message, { cause }));
  }

  /** `alert` is the one that OpenSSL has just sent because of `message`, or 0. */
  onAnswer(message: Buffer, alert: number): number | undefined {
    const isTls13 = this.connection.socket.getProtocol() === 'TLSv1.3';
    let recordLimit: number | undefined;
    for (const choice of choicesIn(message, isTls13)) {
      const protocol = this.own && unofferedProtocol(choice, this.own);
      if (protocol !== undefined) return this.refuse(`protocol ${JSON.stringify(protocol)}`);
      if (this.wasOnlyAdvertised(choice)) return this.refuse(describeChoice(choice));
      if (choice.kind !== 'extension' || choice.id !== Extension.recordSizeLimit) continue;
      // RFC 8449: on TLS 1.3, where EncryptedExtensions has it, the limit counts the type byte.
      const limit =
        choice.data?.length === 2 ? choice.data.readUInt16BE() - (message[0] === 8 ? 1 : 0) : 0;
      if (limit < SMALLEST_RECORD)
        return this.refuse(`${describeChoice(choice)} of ${limit} bytes`);
      recordLimit = Math.min(limit, LARGEST_RECORD);
    }
    // OpenSSL stops at the header of a CompressedCertificate that it does not expect.
    const compression: Choice = { kind: 'extension', id: Extension.compressCertificate };
    const looksCompressed =
      alert === ALERTS.unexpected_message ? isTls13 : alert !== 0 && message[0] === 25;
    if (looksCompressed && this.wasOnlyAdvertised(compression))
      return this.refuse(describeChoice(compression));
    return recordLimit;
  }

  onSecure(): void {
    // Both hold on to the hello's bytes, which a long-lived connection no longer needs.
    this.renderer = this.own = undefined;
    refuseHttp2UnderHttp1(this.connection);
  }

  private wasOnlyAdvertised({ kind, id }: Choice): boolean {
    if (kind === 'version' && !this.plan.has(Extension.supportedVersions)) {
      return id < this.plan.offer.minVersion;
    }
    return this.plan.unsupported.some(
      (each) => each.kind === kind && each.id === id && each.effect === 'advertised-only',
    );
  }

  private refuse(choice: string): number {
    const message = `The server picked ${choice}, which the hello only advertised`;
    this.connection.fail(codedError('ADVERTISED_ONLY', message));
    return END_CONNECTION;
  }
}

const native = featureBinding<{ rewriteHellos(connection: number, reportsAnswers: boolean): void }>(
  {
    rewriteHello: (connection: Connection, original: Latin1) =>
      connection.state(Impersonation)?.rewrite(original),
    rewriteFailed: (connection: Connection, problem: string) =>
      connection.state(Impersonation)?.failRewrite(problem),
    serverAnswer: (connection: Connection, message: Latin1, alert: number) =>
      connection.state(Impersonation)?.onAnswer(fromLatin1(message), alert),
  },
);

/** An https.Agent offers whatever it is given, and would then read HTTP/2 frames as HTTP/1.1. */
function refuseHttp2UnderHttp1(connection: Connection): void {
  const { socket } = connection;
  if (socket.alpnProtocol !== 'h2' || !socket._httpMessage) return;
  const advice = "Give the agent ALPNProtocols: ['http/1.1'], or use http2.connect";
  connection.fail(
    codedError(
      'ADVERTISED_ONLY',
      `The server picked protocol "h2", which https cannot speak. ${advice}`,
    ),
  );
}

/** Whether OpenSSL would pass over an answer that we have to act on. */
export function needsAnswers(plan: Plan): boolean {
  const passedOver = plan.unsupported.some(
    ({ kind, effect }) => kind === 'extension' && effect === 'advertised-only',
  );
  return passedOver || plan.has(Extension.recordSizeLimit);
}

export function impersonateOn(
  connection: Connection,
  layout: Layout,
  reportsAnswers: boolean,
): void {
  const impersonation = connection.setState(new Impersonation(connection, layout));
  native().rewriteHellos(connection.id, reportsAnswers);
  observeMessages(connection);
  connection.socket.on('secure', () => impersonation.onSecure());
}
