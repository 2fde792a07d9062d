import { setMaxListeners } from 'node:events';
import type { Agent } from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import type { SecureContext } from 'node:tls';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import {
  checkFunction,
  checkInteger,
  checkObject,
  checkString,
  checkTimeout,
  wrongType,
} from '../../base/validate';
import { IMPERSONATE_OPTIONS } from '../../impersonate/options';
import {
  impersonate,
  toHelloSpec,
  type HelloSpec,
  type HelloTemplate,
  type ImpersonateOptions,
  type UnsupportedFeature,
} from '../../index';
import { createAgent } from './agent';
import { Dialer, type DialerOptions } from './dialer';
import { fetchWith, type CookieJar, type FetchContext } from './fetch';
import type { Timeouts } from './limits';
import { Pools } from './pools';
import { completeProfile, type UnsupportedHttpFeature } from './profile';
import { ProxyServer } from './proxy';
import type { FetchInit } from './request';
import { readHeaderMap } from './request-headers';

export interface ClientOptions extends ImpersonateOptions {
  /** Whom to look like: any template that `impersonate` takes. */
  profile: HelloTemplate;
  /** An `http:`, `https:` or `socks5:` URL, with credentials if the proxy needs them. */
  proxy?: string | URL;
  /** For the connection to an `https:` proxy. Of the client's own TLS options, only `ca` applies there. */
  proxyTls?: ImpersonateOptions;
  cookies?: CookieJar;
  /** For every request. A null takes one of the profile's defaults away. */
  headers?: FetchInit['headers'];
  /** For the lookup, the proxy and the handshake together, in milliseconds. The default is 30,000. 0 is no limit. */
  connectTimeout?: number;
  /** From the start of a request, or the last piece of its body. The default is 300,000. */
  headersTimeout?: number;
  /** For each piece of a response's body. The default is 300,000. */
  bodyTimeout?: number;
  /** Before an unused connection is closed. The default is 60,000. */
  idleTimeout?: number;
  /** HTTP/1.1 connections to one origin. The default is no limit. */
  maxSockets?: number;
  lookup?: LookupFunction;
  localAddress?: string;
}

export interface Client {
  /** The standard's fetch. It needs no `this`, so it can be handed to a library. */
  readonly fetch: (input: string | URL | Request, init?: FetchInit) => Promise<Response>;
  /** HTTP/1.1 with the same hello and proxy. The headers are those of the library that uses it. */
  readonly agent: Agent;
  /** The target for `usePrivateKey`, `addCustomExtension`, `useEch` and the like. */
  readonly secureContext: SecureContext;
  /** Every difference from the template. */
  readonly unsupported: (UnsupportedFeature | UnsupportedHttpFeature)[];
  /** Closes every connection. Requests that are under way fail, and so do later ones. */
  readonly close: () => Promise<void>;
}

const TIMEOUTS: Timeouts = {
  connectTimeout: 30_000,
  headersTimeout: 300_000,
  bodyTimeout: 300_000,
  idleTimeout: 60_000,
};
const OWN_OPTIONS = [
  'profile',
  'proxy',
  'proxyTls',
  'cookies',
  'headers',
  'maxSockets',
  'lookup',
  'localAddress',
  ...Object.keys(TIMEOUTS),
];

function checkClientOptions(options: ClientOptions): void {
  checkFields(options, 'options', [...OWN_OPTIONS, ...IMPERSONATE_OPTIONS]);
  const { profile, cookies, lookup, localAddress, proxyTls } = options;
  if (profile === undefined)
    throw wrongType('profile', "a profile's name, or another template", profile);
  if (cookies !== undefined) {
    checkObject(cookies, 'cookies');
    for (const method of ['getCookieString', 'setCookie'])
      checkFunction(Reflect.get(cookies, method), `cookies.${method}`);
  }
  if (lookup !== undefined) checkFunction(lookup, 'lookup');
  if (localAddress !== undefined && !isIP(checkString(localAddress, 'localAddress')))
    throw codedError('INVALID_ARG_VALUE', 'localAddress must be an IP address');
  if (proxyTls !== undefined) checkFields(proxyTls, 'proxyTls', IMPERSONATE_OPTIONS);
}

/** A context of its own, so that the proxy gets no client certificate, ECH or custom extension. */
function proxyTlsOptionsOf(
  spec: HelloSpec,
  proxy: ProxyServer | undefined,
  { ca, proxyTls }: ClientOptions,
): DialerOptions['proxyTlsOptions'] {
  if (proxy?.isSecure)
    return impersonate(spec, { ca, ...proxyTls, ALPNProtocols: ['http/1.1'] }).tlsOptions;
  if (proxyTls) throw codedError('INVALID_ARG_VALUE', 'proxyTls is for an https: proxy');
  return undefined;
}

/** An HTTP client that looks like the template's, from its hello to the order of its headers. */
export function createClient(options: ClientOptions): Client {
  checkClientOptions(options);
  const timeouts = { ...TIMEOUTS };
  for (const name of Object.keys(TIMEOUTS) as (keyof Timeouts)[])
    timeouts[name] = checkTimeout(options[name], TIMEOUTS[name], name);
  const maxSockets =
    options.maxSockets === undefined
      ? Infinity
      : checkInteger(options.maxSockets, 'maxSockets', 1, 65_535);
  const headers = readHeaderMap(options.headers);

  const tlsChoices = Object.fromEntries(
    Object.entries(options).filter(([name]) => !OWN_OPTIONS.includes(name)),
  );
  const { tlsOptions, unsupported } = impersonate(options.profile, tlsChoices);
  const spec = toHelloSpec(options.profile);
  const profile = completeProfile(spec.http, tlsOptions.ALPNProtocols?.includes('h2') ?? false);
  const userAgent =
    headers.get('user-agent')?.value ?? profile.layouts.http1.navigate.defaultOf('user-agent');
  const proxy = options.proxy === undefined ? undefined : new ProxyServer(options.proxy, userAgent);
  const dialer = new Dialer({
    tlsOptions,
    proxy,
    proxyTlsOptions: proxyTlsOptionsOf(spec, proxy, options),
    connectTimeout: timeouts.connectTimeout,
    lookup: options.lookup,
    localAddress: options.localAddress,
  });

  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const pools = new Pools({ ...timeouts, dialer, profile, maxSockets });
  const context: FetchContext = {
    profile,
    headers,
    cookies: options.cookies,
    closed: closing.signal,
    start(hop, signal) {
      closing.signal.throwIfAborted();
      return pools.start(hop, signal);
    },
  };
  let agent: Agent | undefined;
  return {
    fetch: (input, init) => fetchWith(context, input, init ?? {}),
    get agent() {
      return (agent ??= createAgent(dialer, tlsOptions, closing.signal));
    },
    secureContext: tlsOptions.secureContext,
    unsupported: [...unsupported, ...profile.unsupported],
    close() {
      closing.abort(codedError('CLOSED', 'The client is closed'));
      return pools.close(closing.signal.reason);
    },
  };
}
