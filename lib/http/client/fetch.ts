// The steps of one fetch: cookies, the request, redirects, and the response.
import { Readable } from 'node:stream';
import { callbackFailed, codedError, isCoded } from '../../base/errors';
import { onAbort } from './aborts';
import { decoded } from './decoding';
import { Exchange, valuesOf, type ResponseHead } from './exchange';
import { Hop } from './hop';
import { MAX_CHECKED_BODY, MAX_REDIRECTS } from './limits';
import type { HttpProfile } from './profile';
import { checkPort, isHttp, redirectOf } from './redirect';
import { readRequest, type FetchInit, type FetchRequest } from './request';
import { readBodyOf } from './request-body';
import type { HeaderMap } from './request-headers';
import { collect, FetchedResponse, type BodySource } from './response';

/** The part of tough-cookie's CookieJar that is used. Both may return a Promise. */
export interface CookieJar {
  getCookieString(url: string): string | PromiseLike<string>;
  setCookie(cookie: string, url: string, options: { ignoreError: true }): unknown;
}

export interface FetchContext {
  profile: HttpProfile;
  headers: HeaderMap;
  cookies: CookieJar | undefined;
  closed: AbortSignal;
  /** Sends the request. The exchange fails if the signal aborts or the client closes. */
  start(hop: Hop, signal: AbortSignal | undefined): Exchange;
}

const NULL_BODY_STATUSES = [204, 205, 304];
const UNWANTED = new Error('Nobody reads the body');

/** A response that is dropped unread would hold its stream or its connection. */
const abandoned = new FinalizationRegistry<Exchange>((exchange) => exchange.fail(UNWANTED));

/** Libraries know a network error by its class and its message, so those are as in Node's fetch. */
function networkError(
  message: 'fetch failed' | 'terminated',
  cause: unknown,
  signal: AbortSignal | undefined,
): unknown {
  if (signal?.aborted) return signal.reason;
  return Object.assign(new TypeError(message, { cause }), {
    code: isCoded(cause) ? cause.code : 'ERR_TLSCRAFT_FETCH_FAILED',
  });
}

/** A jar is the caller's code, and an abort does not wait for it. */
async function askJar<T>(
  signals: (AbortSignal | undefined)[],
  ask: () => T | PromiseLike<T>,
): Promise<T> {
  const stops: (() => void)[] = [];
  try {
    return await new Promise<T>((resolve, reject) => {
      for (const signal of signals) {
        signal?.throwIfAborted();
        if (signal) stops.push(onAbort(signal, () => reject(signal.reason as Error)));
      }
      new Promise<T>((answer) => answer(ask())).then(resolve, (cause) =>
        reject(callbackFailed('The cookie jar', cause)),
      );
    });
  } finally {
    for (const stop of stops) stop();
  }
}

function bodyOf(exchange: Exchange, head: ResponseHead, request: FetchRequest): BodySource {
  const read = decoded(() => exchange.read(), valuesOf(head.headers, 'content-encoding').join());
  const source: BodySource = {
    async read() {
      try {
        request.signal?.throwIfAborted();
        return await read();
      } catch (error) {
        source.cancel(error);
        throw networkError('terminated', error, request.signal);
      }
    },
    cancel: (reason) => exchange.fail(reason ?? UNWANTED),
  };
  return source;
}

async function follow(context: FetchContext, first: FetchRequest): Promise<Response> {
  const { signal } = first;
  const jar = first.usesCookies ? context.cookies : undefined;
  const chain: URL[] = [];
  for (let request = first; ;) {
    const { url } = request;
    checkPort(url);
    const cookies = jar
      ? await askJar([context.closed, signal], () => jar.getCookieString(url.href))
      : '';
    const exchange = context.start(new Hop(context.profile, request, chain, cookies), signal);
    const head = await exchange.head;
    try {
      if (jar) {
        for (const cookie of valuesOf(head.headers, 'set-cookie'))
          await askJar([context.closed, signal], () =>
            jar.setCookie(cookie, url.href, { ignoreError: true }),
          );
      }
      const next = redirectOf(request, head);
      if (!next) return await responseOf(request, chain, exchange, head);
      if (chain.push(url) > MAX_REDIRECTS)
        throw codedError('LIMIT_EXCEEDED', `A request may be redirected ${MAX_REDIRECTS} times`);
      exchange.fail(UNWANTED);
      request = next;
    } catch (error) {
      exchange.fail(error);
      throw error;
    }
  }
}

async function responseOf(
  request: FetchRequest,
  chain: URL[],
  exchange: Exchange,
  head: ResponseHead,
): Promise<Response> {
  const { status, statusText } = head;
  const redirected = chain.length > 0;
  const type = chain.some(({ origin }) => origin !== request.url.origin) ? 'cors' : 'basic';
  const respond = (body: BodySource | Response): Response =>
    new FetchedResponse(
      { url: request.url.href, redirected, type, status, statusText },
      head.headers as [string, string][],
      body,
    );
  if (request.method === 'HEAD' || NULL_BODY_STATUSES.includes(status)) {
    exchange.fail(UNWANTED);
    request.checkIntegrity?.([]);
    return respond(new Response(null));
  }
  const source = bodyOf(exchange, head, request);
  if (!request.checkIntegrity) {
    if (!exchange.isOver) abandoned.register(source, exchange);
    return respond(source);
  }
  const chunks = await collect(source, MAX_CHECKED_BODY);
  request.checkIntegrity(chunks);
  return respond(new Response(Buffer.concat(chunks)));
}

export async function fetchWith(
  context: FetchContext,
  input: unknown,
  init: FetchInit,
): Promise<Response> {
  const request = readRequest(input, init, context.headers, context.profile.formBoundary);
  if (!isHttp(request.url)) {
    if (/^(data|blob):$/.test(request.url.protocol))
      return fetch(request.url, { integrity: init.integrity });
    throw codedError('INVALID_ARG_VALUE', 'The URL must start with https:, http:, data: or blob:');
  }
  if (!request.body && request.base?.body) request.body = await readBodyOf(request.base);
  try {
    return await follow(context, request);
  } catch (error) {
    if (request.body?.content instanceof Readable) request.body.content.destroy();
    throw networkError('fetch failed', error, request.signal);
  }
}
