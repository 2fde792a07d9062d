// Work with a module is written once, as a generator that yields its calls. `runNow` makes them
// while the thread waits, and `runLater` while the event loop runs on.
import { binding } from '../../runtime/binding';
import { timedOut, toError, type NativeFailure } from './errors';

export type Session = { readonly kind: 'session' };
export type Template = readonly (readonly [type: number, value: boolean | number | Buffer])[];

export interface NativeToken {
  slot: bigint;
  flags: number;
  /** 0 is no limit. */
  maxSessions: number;
  /** By the attributes of a URI. */
  names: Record<'token' | 'manufacturer' | 'model' | 'serial', string> & Record<string, string>;
}

export interface Credential {
  /** The same for one token, wherever it is plugged in. */
  token: string;
  /** None for a PIN pad. It is wiped once the call has started. */
  pin?: Buffer;
}

export interface MechanismCall {
  mechanism: number;
  parameter?: [hash: number, mask: number, saltLength: number] | 'eddsa';
  data: Buffer;
}

interface Operations {
  open: [{ initArgs: string | undefined }, unknown];
  tokens: [object, NativeToken[]];
  mechanisms: [{ slot: bigint }, bigint[]];
  openSession: [{ slot: bigint; writable: boolean; limit: number }, Session];
  isLoggedIn: [{ session: Session }, boolean];
  logIn: [{ session: Session; credential: Credential }, unknown];
  find: [{ session: Session; template: Template }, bigint[]];
  read: [{ session: Session; object: bigint; types: number[] }, (Buffer | undefined)[]];
  sign: [{ session: Session; object: bigint; credential?: Credential } & MechanismCall, Buffer];
  generateKeyPair: [
    { session: Session; mechanism: number; publicTemplate: Template; privateTemplate: Template },
    [bigint, bigint],
  ];
  create: [{ session: Session; template: Template }, [bigint]];
}

interface Request {
  operation: keyof Operations;
  credential?: Credential;
}
type Outcome = { value: unknown } | NativeFailure | undefined;
export type Task<Result> = Generator<Request, Result, unknown>;

interface Pkcs11Binding {
  callPkcs11Now(path: string, request: Request, timeout: number): Outcome;
  callPkcs11Later(
    path: string,
    request: Request,
    timeout: number,
    mailbox: object,
    id: number,
  ): void;
  newPkcs11Mailbox(deliver: (id: number, outcome: Outcome) => void): object;
  releasePkcs11Session(session: Session, retire: boolean): void;
  markPkcs11Shared(path: string): void;
  preloadPkcs11(path: string): void;
}

const native = (): Pkcs11Binding => binding<Pkcs11Binding>();

/** For someone to type a PIN, or a card to make an RSA key. */
const LONG_TIMEOUT = 120_000;

export function* call<Name extends keyof Operations>(
  operation: Name,
  fields: Operations[Name][0],
): Task<Operations[Name][1]> {
  return yield { operation, ...fields };
}

/** A session that is `retired` is not left to others who share it. */
export const release = (session: Session, retired = false): void =>
  native().releasePkcs11Session(session, retired);

/** That module is never finalized from now on. Without a path, none is. */
export const markShared = (realPath = ''): void => native().markPkcs11Shared(realPath);

/** Loads the library in the usual way, and does not start it. */
export const preload = (realPath: string): void => native().preloadPkcs11(realPath);

const waiting = new Map<number, (outcome: Outcome) => void>();
let mailbox: object | undefined;
let lastId = 0;

/** Runs tasks on one module, each within a time limit. */
export class Runner {
  constructor(
    readonly path: string,
    readonly timeout: number,
  ) {}

  runNow<Result>(task: Task<Result>): Result {
    const clock = new Clock(this.timeout);
    let step = task.next();
    while (!step.done) {
      const request = step.value;
      const left = clock.leftFor(request);
      const outcome = left > 0 ? native().callPkcs11Now(this.path, request, left) : undefined;
      request.credential?.pin?.fill(0);
      step = this.resume(task, outcome);
    }
    return step.value;
  }

  async runLater<Result>(task: Task<Result>, clock = new Clock(this.timeout)): Promise<Result> {
    let step = task.next();
    while (!step.done) {
      const request = step.value;
      const left = clock.leftFor(request);
      const outcome = left > 0 ? this.post(request, left) : undefined;
      request.credential?.pin?.fill(0);
      step = this.resume(task, await outcome);
    }
    return step.value;
  }

  /** Its timer is what keeps the process alive meanwhile. */
  private post(request: Request, timeout: number): Promise<Outcome> {
    mailbox ??= native().newPkcs11Mailbox((id, outcome) => waiting.get(id)?.(outcome));
    const id = ++lastId;
    native().callPkcs11Later(this.path, request, timeout, mailbox, id);
    return new Promise((resolve) => {
      const settle = (outcome?: Outcome): void => {
        clearTimeout(timer);
        waiting.delete(id);
        resolve(outcome);
      };
      const timer = setTimeout(settle, timeout);
      waiting.set(id, settle);
    });
  }

  private resume<Result>(task: Task<Result>, outcome: Outcome): IteratorResult<Request, Result> {
    if (outcome && 'value' in outcome) return task.next(outcome.value);
    return task.throw(outcome ? toError(outcome, this.timeout) : timedOut(this.timeout));
  }
}

export class Clock {
  private deadline: number;

  constructor(timeout: number) {
    this.deadline = performance.now() + timeout;
  }

  get hasRunOut(): boolean {
    return performance.now() >= this.deadline;
  }

  leftFor({ operation, credential }: Request): number {
    const now = performance.now();
    if (operation === 'generateKeyPair' || (credential && !credential.pin))
      this.deadline = Math.max(this.deadline, now + LONG_TIMEOUT);
    return Math.ceil(this.deadline - now);
  }
}
