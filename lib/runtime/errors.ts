type Reason =
  | 'CALLBACK_FAILED'
  | 'CONTEXT_CLOSED'
  | 'DUPLICATE_EXTENSION'
  | 'EXTENSION_REJECTED'
  | 'INVALID_ARG_TYPE'
  | 'INVALID_ARG_VALUE'
  | 'INVALID_CALLBACK_RESULT'
  | 'INVALID_TARGET'
  | 'NO_BINARY'
  | 'OPENSSL'
  | 'OUT_OF_RANGE'
  | 'PAYLOAD_TOO_LARGE'
  | 'PREDEFINED_EXTENSION'
  | 'UNEXPECTED_EXTENSION'
  | 'UNSUPPORTED'
  | 'UNSUPPORTED_RUNTIME'
  | 'UNUSABLE_EXTENSION';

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

/** The message of a thrown value, which may be anything, and may throw again when it is read. */
export function messageOf(thrown: unknown): string {
  try {
    return thrown instanceof Error ? String(thrown.message) : `a thrown ${typeof thrown}`;
  } catch {
    return 'an unreadable error';
  }
}
