// One HTTP/1.1 connection, on Node's http.
import { Agent, request as makeRequest, type ClientRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { codedError } from '../../base/errors';
import type { Header } from '../h2/hpack-table';
import { HttpConnection, type ConnectionEvents } from './connection';
import { cutShort, Exchange, headersTooLarge, pairUp } from './exchange';
import { Hop } from './hop';
import { MAX_HEADER_BYTES } from './limits';

/** Node would add these if they were missing, and a profile may not have them. */
const AUTOMATIC_HEADERS = ['connection', 'content-length'];

export class Http1Connection extends HttpConnection {
  readonly isMultiplexed = false;
  /** Node keeps a socket alive only for an agent. */
  private readonly agent = new Agent({ keepAlive: true });
  private isBusy = false;

  /** `proxyHeaders` are given if the socket leads to a proxy that is to fetch the URL. */
  constructor(
    socket: Socket,
    events: ConnectionEvents,
    idleTimeout: number,
    private readonly proxyHeaders?: Header[],
  ) {
    super(socket, events, idleTimeout);
    this.agent.createConnection = () => socket;
    socket.on('free', () => {
      this.isBusy = false;
      // After the agent's own listener, which may end the socket.
      process.nextTick(() => this.onExchangeDone());
    });
    // It would be taken for the answer to the next request.
    socket.on('data', () => this.isBusy || this.close());
  }

  protected get isIdle(): boolean {
    return !this.isBusy;
  }

  hasRoomFor(): boolean {
    return this.isOpen && !this.isBusy && this.socket.writable;
  }

  send(exchange: Exchange): void {
    const { wasUsed, socket } = this;
    const bytesBefore = socket.bytesRead;
    [this.isBusy, this.wasUsed] = [true, true];
    const request = this.start(exchange.hop);
    let response: IncomingMessage | undefined;
    exchange.carrier = {
      resume: () => response?.resume(),
      cancel: () =>
        response?.complete && request.writableFinished ? response.resume() : this.close(),
    };

    let hasFailed = false;
    const onLost = (cause?: NodeJS.ErrnoException): void => {
      // A body that only the close delimits is complete too, unless that close was an error.
      if (hasFailed || (response?.complete && !cause)) return;
      hasFailed = true;
      this.close();
      if (response) return exchange.fail(cutShort(cause));
      if (cause?.code === 'HPE_HEADER_OVERFLOW') return exchange.fail(headersTooLarge(cause));
      const error =
        cause ?? codedError('FETCH_FAILED', 'The server closed the connection without a response');
      // The server may have closed an idle connection just as the request went out.
      if (wasUsed && socket.bytesRead === bytesBefore && exchange.mayRepeat(true))
        this.events.sendAgain(exchange, error, true);
      else exchange.fail(error);
    };
    request
      .on('error', (error) => onLost(response?.complete ? undefined : error))
      .on('close', onLost);
    request.on('response', (message) => {
      response = message;
      // An agent makes a reused socket keep the process alive.
      socket.unref();
      exchange.respond({
        status: message.statusCode ?? 0,
        statusText: message.statusMessage ?? '',
        headers: pairUp(message.rawHeaders),
      });
      message.on('data', (chunk: Buffer) => exchange.push(chunk) || message.pause());
      message.on('error', onLost).on('end', () => {
        exchange.end();
        if (!request.writableFinished) this.close();
      });
    });
    if (exchange.isOneShot) request.flushHeaders();
    exchange.upload(request);
  }

  private start(hop: Hop): ClientRequest {
    const { agent, proxyHeaders } = this;
    const path = proxyHeaders ? hop.url.href : hop.path;
    const request = makeRequest({
      agent,
      method: hop.method,
      path,
      setHost: false,
      maxHeaderSize: MAX_HEADER_BYTES,
      insecureHTTPParser: false,
    });
    // Node would drop those past its limit in silence.
    request.maxHeadersCount = 0;
    for (const [name, value] of [...hop.http1Headers(), ...(proxyHeaders ?? [])])
      request.setHeader(name, value);
    for (const name of AUTOMATIC_HEADERS) if (!request.hasHeader(name)) request.removeHeader(name);
    if (!hop.body) request.removeHeader('transfer-encoding');
    else if (hop.declaredLength === undefined) request.setHeader('Transfer-Encoding', 'chunked');
    return request;
  }
}
