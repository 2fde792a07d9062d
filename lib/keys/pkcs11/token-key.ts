// Signs with one key on a token, on several sessions at once, and finds the key again when they are lost.
import type { KeyObject } from 'node:crypto';
import { codedError, hasCode } from '../../base/errors';
import { isSameKey, verifies } from '../kinds';
import type { SignRequest } from '../types';
import { call, Clock, release, Runner, type MechanismCall, type Session, type Task } from './calls';
import { isWorthRetrying, timedOut } from './errors';
import { Mechanisms } from './mechanisms';
import { findObjects, type FoundObject } from './objects';
import { findPublicKeys, publicHalvesOf } from './public-keys';
import {
  credentialFor,
  findAgain,
  logIn,
  needsLogin,
  openSession,
  type PinOptions,
} from './tokens';

/** A session, and the key's handle in it. */
interface Lane {
  session: Session;
  object: bigint;
  /** Whether a signature from it has been seen to match the public key. */
  isProven: boolean;
}

export interface TokenKeySettings {
  runner: Runner;
  found: FoundObject;
  publicKey: KeyObject;
  mechanisms: Mechanisms;
  pinOptions: PinOptions;
  sessions: number;
}

const anotherKey = (): Error =>
  codedError(
    'KEY_MISMATCH',
    'The key on the token does not match the public key that it was loaded with',
  );

export class TokenKey {
  readonly #settings: TokenKeySettings;
  readonly #idle: Lane[];
  readonly #waiting: (() => void)[] = [];
  #active = 0;
  #isClosed = false;

  /** It takes over the session in which the key was found. */
  constructor(settings: TokenKeySettings) {
    this.#settings = settings;
    this.#idle = [
      { session: settings.found.session, object: settings.found.object, isProven: false },
    ];
  }

  signSync(request: SignRequest): Buffer {
    return this.#settings.runner.runNow(this.#sign(request));
  }

  async sign(request: SignRequest): Promise<Buffer> {
    const { runner, sessions } = this.#settings;
    // The wait for a turn counts. It ends in time, since those ahead run out of theirs first.
    const clock = new Clock(runner.timeout);
    if (this.#active < sessions) this.#active++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      // A client that left while it waited its turn must not cost a signature.
      if (request.socket?.destroyed) throw codedError('CLOSED', 'The socket is closed');
      if (clock.hasRunOut) throw timedOut(runner.timeout);
      return await runner.runLater(this.#sign(request), clock);
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#active--;
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const { session } of this.#idle.splice(0)) release(session);
  }

  *#sign(request: SignRequest): Task<Buffer> {
    if (this.#isClosed) throw codedError('CLOSED', 'The key is closed');
    const mechanismCall = this.#settings.mechanisms.callFor(request);
    // Released last, since a token logs out with its last session.
    const failed: Lane[] = [];
    let isStuck = false;
    try {
      for (let isRetry = false; ; isRetry = true) {
        try {
          const lane = (isRetry ? undefined : this.#idle.pop()) ?? (yield* this.#openLane());
          failed.push(lane);
          const signature = yield* this.#signOn(lane, request, mechanismCall);
          this.#keep(failed.pop() as Lane);
          return signature;
        } catch (error) {
          isStuck = hasCode(error, 'TIMEOUT');
          if (isRetry || !isWorthRetrying(error)) throw error;
          // Whatever became of this session has most likely become of the others.
          failed.push(...this.#idle.splice(0));
        }
      }
    } finally {
      for (const { session } of failed) release(session, isStuck);
    }
  }

  *#signOn(lane: Lane, request: SignRequest, mechanismCall: MechanismCall): Task<Buffer> {
    const { found, pinOptions, mechanisms, publicKey } = this.#settings;
    const credential = found.alwaysAuthenticate
      ? credentialFor(yield* findAgain(found.token), pinOptions)
      : undefined;
    const signature = mechanisms.toNodeForm(
      yield* call('sign', {
        session: lane.session,
        object: lane.object,
        credential,
        ...mechanismCall,
      }),
    );
    // A token may not show the public half, or may show that of a key that has been replaced.
    if (!lane.isProven && !verifies(publicKey, request, signature)) throw anotherKey();
    lane.isProven = true;
    return signature;
  }

  *#openLane(): Task<Lane> {
    const { found, pinOptions, publicKey } = this.#settings;
    const fits = (halves: KeyObject[]): boolean =>
      halves.length === 0 || halves.some((each) => isSameKey(each, publicKey));
    const token = yield* findAgain(found.token);
    const session = yield* openSession(token);
    try {
      // Cards of one batch may have the same label and serial number, and another's PIN must not be spent.
      if (found.id.length > 0 && (yield* needsLogin(token, session))) {
        const visible = yield* findPublicKeys([{ token, session }], { id: found.id });
        if (!fits(visible.map((half) => half.publicKey))) throw anotherKey();
      }
      yield* logIn(token, session, pinOptions);
      const name = found.id.length > 0 ? { id: found.id } : { label: found.label };
      const candidates = (yield* findObjects([{ token, session }], {
        type: 'private',
        ...name,
      })).filter(({ label }) => label.equals(found.label));
      for (const candidate of candidates) {
        if (fits(yield* publicHalvesOf(candidate, 'id')))
          return { session, object: candidate.object, isProven: false };
      }
      throw candidates.length > 0
        ? anotherKey()
        : codedError('KEY_NOT_FOUND', 'The key is no longer on its token');
    } catch (error) {
      release(session, hasCode(error, 'TIMEOUT'));
      throw error;
    }
  }

  #keep(lane: Lane): void {
    if (this.#isClosed || this.#idle.length >= this.#settings.sessions) release(lane.session);
    else this.#idle.push(lane);
  }
}
