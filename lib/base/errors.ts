import { types } from 'node:util';

export type Reason =
  | 'ABORTED'
  | 'ADVERTISED_ONLY'
  | 'AMBIGUOUS_URI'
  | 'BAD_REDIRECT'
  | 'BAD_SIGNATURE'
  | 'CALLBACK_FAILED'
  | 'CA_EXISTS'
  | 'CA_NOT_FOUND'
  | 'CERTIFICATE_REJECTED'
  | 'CLOSED'
  | 'COMMAND_FAILED'
  | 'CONTEXT_CLOSED'
  | 'DAMAGED_FILE'
  | 'DECODING_FAILED'
  | 'DUPLICATE_EXTENSION'
  | 'ECH_REJECTED'
  | 'ENGINE_FAILED'
  | 'ENGINE_NOT_FOUND'
  | 'EXTENSION_REJECTED'
  | 'FETCH_FAILED'
  | 'HELLO_REJECTED'
  | 'HELLO_TOO_LARGE'
  | 'HOST_REFUSED'
  | 'INTEGRITY_MISMATCH'
  | 'INVALID_ARG_TYPE'
  | 'INVALID_ARG_VALUE'
  | 'INVALID_CALLBACK_RESULT'
  | 'INVALID_ECH_CONFIG'
  | 'INVALID_STATE'
  | 'INVALID_TARGET'
  | 'INVALID_TEMPLATE'
  | 'KEY_MISMATCH'
  | 'KEY_NOT_FOUND'
  | 'LIMIT_EXCEEDED'
  | 'MALFORMED_HELLO'
  | 'MALFORMED_HTTP2'
  | 'MODULE_FAILED'
  | 'MODULE_NOT_FOUND'
  | 'NOT_ISSUED'
  | 'NOT_OFFERED'
  | 'NOT_TLS'
  | 'NOT_TRACKED'
  | 'NO_BINARY'
  | 'NO_SIGNATURE_SCHEME'
  | 'OBJECT_EXISTS'
  | 'OPENSSL'
  | 'OUT_OF_RANGE'
  | 'PASSWORD_REQUIRED'
  | 'PAYLOAD_TOO_LARGE'
  | 'PIN_LAST_TRY'
  | 'PIN_LOCKED'
  | 'PIN_REQUIRED'
  | 'PREDEFINED_EXTENSION'
  | 'PROVIDER_FAILED'
  | 'PROVIDER_NOT_FOUND'
  | 'PROXY_FAILED'
  | 'RENEGOTIATION_REFUSED'
  | 'REVOKED'
  | 'REWRITE_FAILED'
  | 'SIGNING_FAILED'
  | 'STAPLE_REJECTED'
  | 'TIMEOUT'
  | 'TOKEN_FAILED'
  | 'TOKEN_UNAVAILABLE'
  | 'TRUNCATED_BODY'
  | 'TRUNCATED_HELLO'
  | 'UNEXPECTED_EXTENSION'
  | 'UNKNOWN_COMMAND'
  | 'UNKNOWN_FORMAT'
  | 'UNKNOWN_PROFILE'
  | 'UNSUPPORTED'
  | 'UNSUPPORTED_RUNTIME'
  | 'UNUSABLE_EXTENSION'
  | 'WRONG_PASSWORD'
  | 'WRONG_PIN';

/** Every code that this package gives an error. docs/errors.md explains them. */
export type ErrorCode = `ERR_TLSCRAFT_${Reason}`;

export interface TlscraftError extends Error {
  code: ErrorCode;
  /** OpenSSL's reasons, oldest first, when it gave any. */
  opensslErrorStack?: string[];
}

const ERROR_CLASSES: Partial<Record<Reason, ErrorConstructor>> = {
  INVALID_ARG_TYPE: TypeError,
  INVALID_ARG_VALUE: TypeError,
  INVALID_CALLBACK_RESULT: TypeError,
  INVALID_TARGET: TypeError,
  OUT_OF_RANGE: RangeError,
  PAYLOAD_TOO_LARGE: RangeError,
};

export function codedError(reason: Reason, message: string, options?: ErrorOptions): TlscraftError {
  const error = new (ERROR_CLASSES[reason] ?? Error)(message, options);
  Error.captureStackTrace(error, codedError);
  return Object.assign(error, { code: `ERR_TLSCRAFT_${reason}` as const });
}

export function isCoded(thrown: unknown): thrown is TlscraftError {
  return thrown instanceof Error && String(Reflect.get(thrown, 'code')).startsWith('ERR_TLSCRAFT_');
}

export const hasCode = (thrown: unknown, reason: Reason): boolean =>
  isCoded(thrown) && thrown.code === `ERR_TLSCRAFT_${reason}`;

/** The message of a thrown value, which may be anything, and may throw again when it is read. */
export function messageOf(thrown: unknown): string {
  try {
    return thrown instanceof Error || types.isNativeError(thrown)
      ? String(thrown.message)
      : `a thrown ${typeof thrown}`;
  } catch {
    return 'an unreadable error';
  }
}

export function callbackFailed(callback: string, cause: unknown): TlscraftError {
  return codedError('CALLBACK_FAILED', `${callback} threw: ${messageOf(cause)}`, { cause });
}

export function aborted(signal: AbortSignal | undefined): Error {
  const error = codedError('ABORTED', 'The operation was aborted', { cause: signal?.reason });
  return Object.assign(error, { name: 'AbortError' });
}
