// Opens sockets for one client: directly or through its proxy, with its hello, and within its time limit.
import { once } from 'node:events';
import { connect as connectTcp, isIP, type LookupFunction, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions, type TLSSocket } from 'node:tls';
import { aborted, codedError, messageOf } from '../../base/errors';
import type { Header } from '../h2/hpack-table';
import { startTimer } from './limits';
import { hostOf, portOf } from './page';
import { ProxyServer, type Endpoint } from './proxy';

export interface DialerOptions {
  tlsOptions: ConnectionOptions;
  proxy: ProxyServer | undefined;
  proxyTlsOptions: ConnectionOptions | undefined;
  connectTimeout: number;
  lookup: LookupFunction | undefined;
  localAddress: string | undefined;
}

/** Starts TLS on a socket that leads to the server. */
type Secure = (socket: Socket) => TLSSocket;
/** Waits for one step of a dial on a socket, which is closed if the dial fails. */
type Step = (socket: Socket, event: string) => Promise<void>;

const MAX_SESSIONS = 256;

/** Browsers send no name for an address, and none with a dot at its end. */
const nameOf = (host: string): string | undefined =>
  isIP(host) ? undefined : host.replace(/\.$/, '');

export class Dialer {
  /** By origin, with the least recent first. */
  private readonly sessions = new Map<string, Buffer>();
  readonly #options: DialerOptions;

  constructor(options: DialerOptions) {
    this.#options = options;
  }

  /** An HTTP proxy fetches a plain URL itself, and these headers then go with the request. */
  forwardingHeaders({ protocol }: URL): Header[] | undefined {
    const { proxy } = this.#options;
    return protocol === 'http:' && proxy && !proxy.isSocks ? proxy.authorization : undefined;
  }

  connect(origin: URL, signal: AbortSignal): Promise<Socket> {
    const endpoint = { host: hostOf(origin), port: portOf(origin) };
    if (origin.protocol === 'https:')
      return this.dial(endpoint, signal, (socket) => this.secure(socket, endpoint, origin.host));
    return this.dial(this.forwardingHeaders(origin) ? undefined : endpoint, signal);
  }

  /** Without an endpoint, the socket ends at the proxy. */
  dial(endpoint: Endpoint | undefined, signal: AbortSignal, secure?: Secure): Promise<Socket> {
    const { connectTimeout } = this.#options;
    return new Promise((resolve, reject) => {
      const sockets: Socket[] = [];
      let hasFailed = false;
      const stop = (): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', onAbort);
      };
      const fail = (error: Error): void => {
        hasFailed = true;
        stop();
        reject(error);
        for (const socket of sockets.toReversed()) socket.destroy();
      };
      const onAbort = (): void => fail(aborted(signal));
      const timer = startTimer(connectTimeout, () =>
        fail(
          codedError('TIMEOUT', `No connection within the connectTimeout of ${connectTimeout} ms`),
        ),
      );
      signal.addEventListener('abort', onAbort);
      const step: Step = async (socket, event) => {
        sockets.push(socket.on('error', () => {}));
        if (hasFailed) socket.destroy();
        await once(socket, event);
      };
      this.climb(endpoint, secure, step).then((socket) => (stop(), resolve(socket)), fail);
    });
  }

  private async climb(
    endpoint: Endpoint | undefined,
    secure: Secure | undefined,
    step: Step,
  ): Promise<Socket> {
    const { proxy, proxyTlsOptions, lookup, localAddress } = this.#options;
    const { host, port } = (proxy ?? endpoint) as Endpoint;
    let socket = connectTcp({
      host,
      port,
      lookup,
      localAddress,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 45_000,
    });
    try {
      await step(socket, 'connect');
      if (proxy?.isSecure) {
        socket = connectTls({ ...proxyTlsOptions, socket, host, servername: nameOf(host) });
        await step(socket, 'secureConnect');
      }
      if (endpoint) await proxy?.tunnel(socket, endpoint);
    } catch (cause) {
      throw proxy
        ? codedError('PROXY_FAILED', `The proxy failed: ${messageOf(cause)}`, { cause })
        : cause;
    }
    if (secure) await step((socket = secure(socket)), 'secureConnect');
    return socket;
  }

  private secure(socket: Socket, { host }: Endpoint, key: string): TLSSocket {
    const session = this.sessions.get(key);
    const secured = connectTls({
      ...this.#options.tlsOptions,
      socket,
      host,
      servername: nameOf(host),
      session,
    });
    const forget = (): void => void this.sessions.delete(key);
    const keep = (ticket: Buffer): void => {
      forget();
      this.sessions.set(key, ticket);
      if (this.sessions.size > MAX_SESSIONS)
        this.sessions.delete(this.sessions.keys().next().value as string);
    };
    // Node checks no name when it resumes, so a session is kept only once the server is accepted.
    let early: Buffer | undefined;
    const hold = (ticket: Buffer): void => void (early = ticket);
    return secured
      .on('session', hold)
      .on('error', forget)
      .once('secureConnect', () => {
        secured.off('session', hold).off('error', forget).on('session', keep);
        if (early) keep(early);
      });
  }
}
