import { codedError, isCoded, type TlscraftError } from '../../base/errors';
import { STATUSES } from './constants';

export interface Pkcs11Error extends TlscraftError {
  /** What the module answered, such as `CKR_DEVICE_ERROR`. */
  pkcs11Code?: string;
}

export interface NativeFailure {
  /** A function of the module, or one of the cases in `toError`. */
  step: string;
  status: number;
  detail: string;
}

const GONE =
  /^CKR_(SLOT_ID_INVALID|DEVICE_(ERROR|REMOVED)|SESSION_(CLOSED|HANDLE_INVALID)|TOKEN_NOT_|CRYPTOKI_NOT_)/;
/** Another session would get the same answer, or someone has said no. */
const FINAL =
  /^CKR_(PIN_|USER_PIN_|DATA_|MECHANISM_|ARGUMENTS_|KEY_(SIZE|TYPE|FUNCTION)|FUNCTION_(CANCELED|REJECTED|NOT_))/;

export const timedOut = (timeout: number): Error =>
  codedError('TIMEOUT', `The PKCS#11 module did not answer within ${timeout} ms`);

function describe({ step, detail }: NativeFailure, name: string): TlscraftError {
  if (step === 'refusedPin')
    return codedError(
      'WRONG_PIN',
      'The token has refused this PIN before, so it was not sent again',
    );
  if (/^CKR_PIN_(INCORRECT|INVALID|LEN_RANGE)$/.test(name))
    return codedError('WRONG_PIN', 'The PIN is wrong');
  if (name === 'CKR_PIN_LOCKED') return codedError('PIN_LOCKED', 'The PIN is locked');
  if (name === 'CKR_USER_NOT_LOGGED_IN') return codedError('PIN_REQUIRED', 'The token wants a PIN');
  if (step === 'load')
    return codedError('MODULE_FAILED', `The PKCS#11 module cannot be loaded: ${detail}`);
  if (step === 'limit')
    return codedError('LIMIT_EXCEEDED', 'A search of a token may find 100,000 objects');
  const answer = `${step} answered ${name}`;
  if (GONE.test(name)) return codedError('TOKEN_UNAVAILABLE', `The token is not there: ${answer}`);
  if (step === 'C_Initialize')
    return codedError('MODULE_FAILED', `The PKCS#11 module did not start: ${answer}`);
  return step.startsWith('C_Sign')
    ? codedError('SIGNING_FAILED', `The key could not sign: ${answer}`)
    : codedError('TOKEN_FAILED', answer);
}

export function toError(failure: NativeFailure, timeout: number): Pkcs11Error {
  if (failure.step === 'timeout') return timedOut(timeout) as Pkcs11Error;
  const known = Object.entries(STATUSES).find(([, status]) => status === failure.status);
  const pkcs11Code = known ? `CKR_${known[0]}` : `0x${failure.status.toString(16)}`;
  return Object.assign(describe(failure, pkcs11Code), failure.status !== 0 && { pkcs11Code });
}

/** Whether a new session, with a new login, may succeed. */
export function isWorthRetrying(error: unknown): boolean {
  const { pkcs11Code } = error as Pkcs11Error;
  return isCoded(error) && pkcs11Code !== undefined && !FINAL.test(pkcs11Code);
}
