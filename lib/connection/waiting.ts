// Callbacks that may answer with a Promise. While one waits, the handshake is paused, and the
// callbacks after it wait their turn.
import { types } from 'node:util';
import { callbackFailed, codedError } from '../base/errors';
import { isThenable } from '../base/validate';
import { featureBinding } from '../runtime/binding';
import { ALERTS } from '../wire/alerts';
import { chosenAlert } from './alert';
import { Connection, Refusal } from './connection';

export interface Question {
  /** How errors name the callback. */
  name: string;
  /** In milliseconds. 0 waits for ever. */
  timeout: number;
  ask(): unknown;
  /** Fails the connection, unless the answer lets it go on. */
  judge(answer: unknown): Refusal | undefined;
  onWait?(): void;
}

type Outcome = { answer: unknown } | { cause: unknown };

/** A peer in a handshake has no reason to send more than one flight. */
const MAX_BACKLOG = 1 << 20;

const native = featureBinding<{
  pause(connection: number): void;
  unpause(connection: number): void;
  refuseLate(connection: number, alert: number): void;
  prepareLateAlert(connection: number): void;
}>({
  backlog: (connection: Connection, size: number, isFinished: boolean) =>
    connection.state(Waiting)?.onBacklog(size, isFinished),
});

// These two close over nothing, so that a Promise that never settles keeps no connection alive.
const ignore = (): void => {};

function outcomeOf(answer: PromiseLike<unknown>): Promise<Outcome> {
  return new Promise((resolve) => resolve(answer)).then(
    (settled) => ({ answer: settled }),
    (cause: unknown) => ({ cause }),
  );
}

class Waiting {
  /** What runs when the wait is over, even if the connection has failed. */
  readonly afterwards: (() => void)[] = [];
  /** Set while the handshake is paused. */
  private release: (() => void) | undefined;
  private readonly steps: (() => Refusal | void)[] = [];
  private awaitsAnswer = false;
  private stopWaiting: (() => void) | undefined;
  private stoppedReading = false;

  constructor(private readonly connection: Connection) {
    connection.node.gateSecure((proceed) => afterAnswers(connection, proceed));
    connection.socket.once('close', () => this.stopWaiting?.());
  }

  get isActive(): boolean {
    return this.release !== undefined;
  }

  enqueue(step: () => Refusal | void): void {
    this.steps.push(step);
  }

  waitFor(question: Question, answer: PromiseLike<unknown>): void {
    const { connection } = this;
    if (!this.release) {
      native().pause(connection.id);
      connection.hold(new Promise<void>((resolve) => (this.release = resolve)), () =>
        this.resumeReading(),
      );
    }
    this.awaitsAnswer = true;
    const deadline = new Promise<void>((resolve) => {
      const timer = question.timeout > 0 ? setTimeout(resolve, question.timeout) : undefined;
      this.stopWaiting = () => resolve(clearTimeout(timer));
    });
    // A turn later, since a Promise can settle while OpenSSL is still on the stack.
    void Promise.race([outcomeOf(answer), deadline]).then((outcome) => {
      this.stopWaiting?.();
      setImmediate(() => this.onOutcome(question, outcome));
    });
  }

  onBacklog(size: number, isFinished: boolean): void {
    if (isFinished || this.connection.node.isSecure) return this.stopReading();
    if (size <= MAX_BACKLOG) return;
    const message = `The peer sent more than ${MAX_BACKLOG} bytes while a callback was waiting`;
    this.refuse(
      this.connection.fail(codedError('LIMIT_EXCEEDED', message), ALERTS.unexpected_message),
    );
  }

  stopReading(): void {
    const { connection } = this;
    if (connection.socket.destroyed) return;
    this.stoppedReading = true;
    connection.node.stopReading((end) => connection.unlessHeld(end));
  }

  private resumeReading(): void {
    if (this.stoppedReading && !this.connection.socket.destroyed)
      this.connection.node.resumeReading();
    this.stoppedReading = false;
  }

  private onOutcome(question: Question, outcome: Outcome | void): void {
    this.awaitsAnswer = false;
    this.steps.unshift(() => {
      const { connection } = this;
      const { name, timeout } = question;
      if (!outcome)
        return connection.fail(
          codedError('TIMEOUT', `${name} gave no answer within ${timeout} ms`),
        );
      if ('answer' in outcome) return question.judge(outcome.answer);
      return connection.fail(callbackFailed(name, outcome.cause), chosenAlert(outcome.cause));
    });
    this.runSteps();
  }

  private runSteps(): void {
    const { connection, steps } = this;
    try {
      while (!this.awaitsAnswer && !connection.socket.destroyed && steps.length > 0) {
        const refusal = steps.shift()?.();
        if (refusal) this.refuse(refusal);
      }
    } finally {
      // One step emits 'secure', whose listeners may throw.
      if (connection.socket.destroyed) this.end();
      else if (!this.awaitsAnswer && steps.length > 0) setImmediate(() => this.runSteps());
      else if (!this.awaitsAnswer) this.end();
    }
  }

  private refuse(refusal: Refusal): void {
    refuseLate(this.connection, refusal);
    this.end();
  }

  private end(): void {
    const { connection, release } = this;
    this.release = undefined;
    this.steps.length = 0;
    if (!connection.socket.destroyed) native().unpause(connection.id);
    for (const action of this.afterwards.splice(0)) action();
    release?.();
  }
}

export const isWaiting = (connection: Connection): boolean =>
  connection.state(Waiting)?.isActive === true;

function askNow(connection: Connection, question: Question): Refusal | undefined {
  let waits = false;
  const answer = connection.run(question.name, () => {
    const result = question.ask();
    waits = isThenable(result);
    // The socket may be gone before anyone awaits it, and a rejection must not end the process.
    if (types.isPromise(result)) result.catch(ignore);
    return result;
  });
  if (answer instanceof Refusal) return answer;
  if (!waits) return question.judge(answer);
  const waiting = connection.state(Waiting) ?? connection.setState(new Waiting(connection));
  waiting.waitFor(question, answer as PromiseLike<unknown>);
  question.onWait?.();
  return undefined;
}

/** Asks now, or after those who wait. Only a refusal that comes at once is the caller's to send. */
export function ask(connection: Connection, question: Question): Refusal | undefined {
  if (!isWaiting(connection)) return askNow(connection, question);
  return void connection.state(Waiting)?.enqueue(() => askNow(connection, question));
}

/** Asks in order, up to the first refusal. */
export function askEach<T>(
  connection: Connection,
  items: Iterable<T>,
  questionFor: (item: T) => Question,
): Refusal | undefined {
  for (const item of items) {
    const refusal = ask(connection, questionFor(item));
    if (refusal) return refusal;
  }
  return undefined;
}

/** Runs `action` once every callback that was asked so far has let the connection go on. */
export function afterAnswers(connection: Connection, action: () => void): void {
  if (isWaiting(connection)) connection.state(Waiting)?.enqueue(() => void action());
  else action();
}

/** Reads nothing until the wait is over, however it ends, and then runs `action`. */
export function restUntilAnswered(connection: Connection, action: () => void): void {
  const waiting = connection.state(Waiting);
  if (!waiting?.isActive) return action();
  waiting.stopReading();
  waiting.afterwards.push(action);
}

/** Sends a refusal's alert from where OpenSSL takes none, and cuts the connection off. */
export function refuseLate(connection: Connection, { alert }: Refusal): void {
  native().refuseLate(connection.id, alert);
}

/** A server that may wait over a client's certificate must note a secret beforehand, for its alert. */
export function prepareToWaitForCertificate(connection: Connection): void {
  if (connection.node.isServer) native().prepareLateAlert(connection.id);
}
