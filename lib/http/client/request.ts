// Turns the arguments of fetch into one checked request.
import { codedError } from '../../base/errors';
import { checkOptions, strayNames } from '../../base/options';
import { checkChoice, checkObject, checkSignal, checkString, isObject } from '../../base/validate';
import { integrityCheck } from './integrity';
import { REFERRER_POLICIES } from './page';
import { readBody, type RequestBody } from './request-body';
import { isToken, readHeaderMap, type HeaderMap } from './request-headers';

export type RequestKind = 'navigate' | 'fetch';

export interface FetchInit extends Omit<RequestInit, 'headers' | 'body' | 'dispatcher'> {
  /** Whose default headers to send: a navigation's, which is the default, or those of a script's fetch. */
  kind?: RequestKind;
  /** Their order and letter case are kept. A null takes a default away. */
  headers?: RequestInit['headers'] | Record<string, string | null | undefined>;
  body?: RequestInit['body'] | AsyncIterable<Uint8Array | string>;
  cache?: Request['cache'];
}

export interface FetchRequest {
  url: URL;
  method: string;
  kind: RequestKind;
  headers: HeaderMap;
  body: RequestBody | undefined;
  signal: AbortSignal | undefined;
  /** A Request's signal follows the caller's only while the Request lives. */
  base: Request | undefined;
  redirect: Request['redirect'];
  cache: Request['cache'];
  mode: Request['mode'];
  usesCookies: boolean;
  checkIntegrity: ((body: Buffer[]) => void) | undefined;
  /** The page that makes the request: null for one that is not told, and undefined for the default. */
  referrer: URL | null | undefined;
  referrerPolicy: Request['referrerPolicy'];
}

const FIELDS = [
  'kind',
  'method',
  'headers',
  'body',
  'signal',
  'redirect',
  'cache',
  'mode',
  'credentials',
  'integrity',
  'referrer',
  'referrerPolicy',
  'duplex',
  'keepalive',
  'priority',
  'window',
] as const;
/** Whoever gives one of these expects the request to take another way. */
const ROUTING_FIELDS = ['agent', 'dispatcher', 'proxy'];
const USUAL_METHODS = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i;

/** The message never has the URL, which may hold a secret. */
export function parseUrl(text: unknown, name: string): URL {
  try {
    return new URL(String(text));
  } catch {
    throw codedError('INVALID_ARG_VALUE', `${name} must be an absolute URL`);
  }
}

function readMethod(given: unknown): string {
  const method = String(given);
  if (USUAL_METHODS.test(method)) return method.toUpperCase();
  if (isToken(method) && !/^(CONNECT|TRAC[EK])$/i.test(method)) return method;
  throw codedError('INVALID_ARG_VALUE', 'method is not one that fetch may use');
}

function checkInit(init: FetchInit): void {
  checkObject(init, 'init');
  const routing = strayNames(init, FIELDS).find((name) => ROUTING_FIELDS.includes(name));
  if (routing)
    throw codedError(
      'INVALID_ARG_VALUE',
      `This fetch takes no ${routing}. Give createClient a proxy`,
    );
  // The standard ignores other fields, and libraries pass their own on.
  checkOptions(init as Pick<FetchInit, 'kind'>, 'fetch', FIELDS);
}

const requestIn = (input: unknown): Request | undefined =>
  isObject(input) && Reflect.get(input, Symbol.toStringTag) === 'Request'
    ? (input as unknown as Request)
    : undefined;

/** The body of a Request is left for `readBodyOf`. */
export function readRequest(
  input: unknown,
  init: FetchInit,
  defaults: HeaderMap,
  formBoundary: string,
): FetchRequest {
  checkInit(init);
  const base = requestIn(input);
  const url = parseUrl(base?.url ?? input, 'input');
  if (url.username || url.password)
    throw codedError(
      'INVALID_ARG_VALUE',
      'The URL has credentials. Put them in an authorization header',
    );
  url.hash = '';
  const method = readMethod(init.method ?? base?.method ?? 'GET');
  const hasBody = init.body !== undefined && init.body !== null;
  if ((hasBody || base?.body) && (method === 'GET' || method === 'HEAD'))
    throw codedError('INVALID_ARG_VALUE', `A ${method} request cannot have a body`);
  const signal = (init.signal === undefined ? base?.signal : init.signal) ?? undefined;
  signal?.throwIfAborted?.();
  checkSignal(signal);
  const choice = <const T extends string>(
    name: keyof FetchInit & keyof Request,
    choices: readonly [T, ...T[]],
  ): T => checkChoice(init[name] ?? base?.[name] ?? choices[0], name, choices);
  const integrity = checkString(init.integrity ?? base?.integrity ?? '', 'integrity');
  const referrer = String(init.referrer ?? base?.referrer ?? 'about:client');
  return {
    url,
    method,
    kind: checkChoice(init.kind ?? 'navigate', 'kind', ['navigate', 'fetch']),
    headers: new Map([...defaults, ...readHeaderMap(init.headers ?? base?.headers)]),
    signal,
    base,
    redirect: choice('redirect', ['follow', 'manual', 'error']),
    cache: choice('cache', ['default', 'no-store', 'reload', 'no-cache', 'force-cache']),
    mode: choice('mode', ['cors', 'no-cors', 'same-origin']),
    usesCookies: choice('credentials', ['same-origin', 'include', 'omit']) !== 'omit',
    checkIntegrity: integrity ? integrityCheck(integrity) : undefined,
    referrer:
      referrer === 'about:client' ? undefined : referrer ? parseUrl(referrer, 'referrer') : null,
    referrerPolicy: choice('referrerPolicy', REFERRER_POLICIES),
    body: hasBody ? readBody(init.body, formBoundary) : undefined,
  };
}
