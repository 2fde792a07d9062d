// Finds tokens, and logs in to them.
import { callbackFailed, codedError, isCoded } from '../../base/errors';
import { wrongResult } from '../../base/validate';
import { call, release, type Credential, type NativeToken, type Session, type Task } from './calls';
import { TokenFlag } from './constants';
import { ambiguous, formatUri, type Pkcs11Uri } from './uri';

export interface Pkcs11Token {
  uri: string;
  label: string;
  manufacturer: string;
  model: string;
  serial: string;
  slotId: string;
  initialized: boolean;
  writeProtected: boolean;
  /** `countLow` follows a wrong PIN. */
  pin: 'none' | 'required' | 'countLow' | 'lastTry' | 'locked';
  pinPad: boolean;
}

export interface PinOptions {
  /** A function is asked at each login, and not before. A token with a PIN pad needs none. */
  pin?: string | ((token: Pkcs11Token) => string);
  /** Sends the PIN although one more wrong try would lock it. */
  allowLastTry?: boolean;
}

/** Beyond this, the process's keys share the sessions that a token has. */
export const MAX_SESSIONS = 64;

export const has = ({ flags }: NativeToken, flag: keyof typeof TokenFlag): boolean =>
  (flags & TokenFlag[flag]) !== 0;

/** What names a token wherever it is plugged in. */
export const identityOf = ({
  names: { model, manufacturer, serial, token },
}: NativeToken): Record<string, string> => ({ model, manufacturer, serial, token });

export const uriOfToken = (token: NativeToken): string =>
  formatUri({ tokenNames: identityOf(token) });

const PIN_STATES = [
  ['userPinLocked', 'locked'],
  ['userPinFinalTry', 'lastTry'],
  ['userPinCountLow', 'countLow'],
  ['loginRequired', 'required'],
] as const;

export function describeToken(token: NativeToken): Pkcs11Token {
  const { token: label, manufacturer, model, serial } = token.names;
  return {
    uri: uriOfToken(token),
    ...{ label, manufacturer, model, serial },
    slotId: `${token.slot}`,
    initialized: has(token, 'tokenInitialized'),
    writeProtected: has(token, 'writeProtected'),
    pin: PIN_STATES.find(([flag]) => has(token, flag))?.[1] ?? 'none',
    pinPad: has(token, 'protectedAuthenticationPath'),
  };
}

/** The initialized tokens that have these names. There is at least one. */
export function* findTokens(
  tokenNames: Record<string, string>,
): Task<[NativeToken, ...NativeToken[]]> {
  const all = (yield* call('tokens', {})).filter((token) => has(token, 'tokenInitialized'));
  const [first, ...others] = all.filter(({ names }) =>
    Object.entries(tokenNames).every(([name, value]) => names[name] === value),
  );
  if (first) return [first, ...others];
  const present =
    all.length > 0
      ? `The module has: ${all.slice(0, 20).map(uriOfToken).join(' ')}`
      : 'The module has none';
  throw codedError('TOKEN_UNAVAILABLE', `No token fits ${formatUri({ tokenNames })}. ${present}`);
}

/** The token as it is now. Among twins, only its old slot will do. */
export function* findAgain(token: NativeToken): Task<NativeToken> {
  const found = yield* findTokens(identityOf(token));
  const same = found.length === 1 ? found[0] : found.find(({ slot }) => slot === token.slot);
  if (same) return same;
  throw codedError(
    'TOKEN_UNAVAILABLE',
    'The token has left its slot, and several others have its label and serial number',
  );
}

export function openSession({ slot, maxSessions }: NativeToken, writable = false): Task<Session> {
  return call('openSession', {
    slot,
    writable,
    limit: Math.min(maxSessions || MAX_SESSIONS, MAX_SESSIONS),
  });
}

export function credentialFor(token: NativeToken, { pin, allowLastTry }: PinOptions): Credential {
  const described = describeToken(token);
  const which = `the token ${described.uri}`;
  if (described.pin === 'locked') throw codedError('PIN_LOCKED', `The PIN of ${which} is locked`);
  if (pin === undefined && !described.pinPad)
    throw codedError('PIN_REQUIRED', `A PIN is needed for ${which}`);
  if (described.pin === 'lastTry' && !allowLastTry)
    throw codedError(
      'PIN_LAST_TRY',
      `One more wrong PIN would lock ${which}, so none was sent. If you are sure of it, give allowLastTry`,
    );
  if (pin === undefined) return { token: described.uri };
  let text: unknown;
  try {
    text = typeof pin === 'function' ? pin(described) : pin;
  } catch (cause) {
    throw isCoded(cause) ? cause : callbackFailed('pin', cause);
  }
  if (typeof text !== 'string') throw wrongResult('pin', 'a string', text);
  // An unset variable or an empty file would spend a try.
  if (text === '') throw codedError('PIN_REQUIRED', `The PIN for ${which} is empty`);
  // Outside Node's shared pool of small buffers.
  return { token: described.uri, pin: Buffer.alloc(Buffer.byteLength(text), text) };
}

export function* needsLogin(token: NativeToken, session: Session): Task<boolean> {
  return has(token, 'loginRequired') && !(yield* call('isLoggedIn', { session }));
}

export function* logIn(token: NativeToken, session: Session, options: PinOptions): Task<void> {
  if (yield* needsLogin(token, session))
    yield* call('logIn', { session, credential: credentialFor(token, options) });
}

export interface OpenToken {
  token: NativeToken;
  session: Session;
}

/**
 * Runs `use` with a session on each token that fits. It logs in `always`, or `withPin` only, and
 * never if several tokens could be meant. `use` may take a session out of the list to keep it.
 */
export function* withTokens<Result>(
  uri: Pkcs11Uri,
  options: PinOptions,
  { login, writable }: { login: 'always' | 'withPin'; writable?: boolean },
  use: (opened: OpenToken[]) => Task<Result>,
): Task<Result> {
  const tokens = yield* findTokens(uri.tokenNames);
  const guarded = tokens.filter((token) => has(token, 'loginRequired'));
  const hasPin = options.pin !== undefined;
  if (writable ? tokens.length > 1 : hasPin && guarded.length > 1)
    throw ambiguous('tokens', tokens.map(uriOfToken));
  const opened: OpenToken[] = [];
  try {
    for (const token of tokens) {
      const session = yield* openSession(token, writable);
      opened.push({ token, session });
      if (!hasPin && login === 'withPin') continue;
      if (guarded.length > 1 && (yield* needsLogin(token, session)))
        throw ambiguous('tokens', tokens.map(uriOfToken));
      yield* logIn(token, session, options);
    }
    return yield* use(opened);
  } finally {
    for (const { session } of opened) release(session);
  }
}
