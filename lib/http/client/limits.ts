/** For the headers of one request or response, in bytes. */
export const MAX_HEADER_BYTES = 131_072;
export const MAX_RESPONSE_HEADERS = 2000;
export const MAX_REDIRECTS = 20;
/** Layers of Content-Encoding. */
export const MAX_CODINGS = 5;
/** Further tries of one request, when connections refuse it and serve nothing else. */
export const MAX_RETRIES = 4;
/** A body that has to be held whole: for `integrity`. */
export const MAX_CHECKED_BODY = 256 * 2 ** 20;

export interface Timeouts {
  connectTimeout: number;
  headersTimeout: number;
  bodyTimeout: number;
  idleTimeout: number;
}

/** 0 is no limit. The timer is made all the same, since it keeps the process alive. */
export const startTimer = (timeout: number, action: () => void): NodeJS.Timeout =>
  setTimeout(action, timeout || 2 ** 31 - 1);
