// Asks a proxy, on a socket that already leads to it, for a tunnel.
import { request as makeRequest } from 'node:http';
import { isIPv6, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { codedError } from '../../base/errors';
import { wrongType } from '../../base/validate';
import type { Header } from '../h2/hpack-table';
import { hostOf } from './page';
import { parseUrl } from './request';

export interface Endpoint {
  host: string;
  port: number;
}

const DEFAULT_PORTS: Record<string, number> = {
  'http:': 80,
  'https:': 443,
  'socks5:': 1080,
  'socks5h:': 1080,
};

export class ProxyServer implements Endpoint {
  readonly host: string;
  readonly port: number;
  readonly isSecure: boolean;
  readonly isSocks: boolean;
  /** Private, so that logging a client or its agent does not show them. */
  readonly #credentials: { userId: string; password: string } | undefined;

  constructor(
    given: unknown,
    private readonly userAgent: string | undefined,
  ) {
    if (typeof given !== 'string' && !(given instanceof URL))
      throw wrongType('proxy', 'a URL', given);
    const url = parseUrl(given, 'proxy');
    const defaultPort = DEFAULT_PORTS[url.protocol];
    if (!defaultPort || !url.hostname)
      throw codedError(
        'INVALID_ARG_VALUE',
        'proxy must be a URL that starts with http://, https:// or socks5://',
      );
    this.host = hostOf(url);
    this.port = Number(url.port || defaultPort);
    this.isSecure = url.protocol === 'https:';
    this.isSocks = url.protocol.startsWith('socks');
    if (url.username || url.password)
      this.#credentials = { userId: unescape(url.username), password: unescape(url.password) };
  }

  get authorization(): Header[] {
    if (!this.#credentials) return [];
    const { userId, password } = this.#credentials;
    return [
      ['Proxy-Authorization', `Basic ${Buffer.from(`${userId}:${password}`).toString('base64')}`],
    ];
  }

  tunnel(socket: Socket, destination: Endpoint): Promise<void> {
    return this.isSocks ? this.askSocks(socket, destination) : this.askHttp(socket, destination);
  }

  private askHttp(socket: Socket, { host, port }: Endpoint): Promise<void> {
    const path = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
    const request = makeRequest({
      createConnection: () => socket,
      method: 'CONNECT',
      path,
      setHost: false,
    });
    request
      .setHeader('Host', path)
      .setHeader('Proxy-Connection', 'keep-alive')
      .removeHeader('connection');
    if (this.userAgent) request.setHeader('User-Agent', this.userAgent);
    for (const [name, value] of this.authorization) request.setHeader(name, value);
    return new Promise((resolve, reject) => {
      request.on('connect', ({ statusCode = 0 }, _socket, head) => {
        if (statusCode < 200 || statusCode > 299)
          reject(new Error(`It answered CONNECT with status ${statusCode}`));
        // A TLS server does not speak first, so these would be the proxy's own bytes.
        else if (head.length > 0) reject(new Error('It sent bytes after its answer to CONNECT'));
        else resolve();
      });
      request.on('error', reject).end();
    });
  }

  /** The proxy resolves the name, so that no lookup gives the destination away. */
  private async askSocks(socket: Socket, destination: Endpoint): Promise<void> {
    const { SocksClient } = await import('socks');
    const proxy = { host: this.host, port: this.port, type: 5 as const, ...this.#credentials };
    const client = new SocksClient({
      proxy,
      command: 'connect',
      destination,
      existing_socket: socket,
      timeout: 2 ** 31 - 1,
    });
    await new Promise((resolve, reject) => {
      // Only its message, because the error holds the credentials.
      client.on('established', resolve).on('error', ({ message }) => reject(new Error(message)));
      client.connect(socket);
    });
  }
}
