import type { ClientRequestArgs } from 'node:http';
import { Agent, type RequestOptions } from 'node:https';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { codedError } from '../../base/errors';
import { Dialer } from './dialer';

type Connect = (this: Agent, options: RequestOptions & { socket: Duplex }) => TLSSocket;

/** An https.Agent for HTTP/1.1, with a client's hello and proxy. */
export function createAgent(
  dialer: Dialer,
  tlsOptions: ConnectionOptions,
  closed: AbortSignal,
): Agent {
  const ALPNProtocols = tlsOptions.ALPNProtocols && ['http/1.1'];
  const agent = new Agent({ ...tlsOptions, ALPNProtocols, keepAlive: true });
  const secure = (Agent.prototype as unknown as { createConnection: Connect }).createConnection;
  const createConnection = (
    options: ClientRequestArgs,
    done: (error: unknown, socket?: Duplex) => void,
  ): void => {
    if (closed.aborted) return process.nextTick(done, closed.reason);
    if (options.socketPath)
      return process.nextTick(
        done,
        codedError('INVALID_ARG_VALUE', 'This agent takes no socketPath'),
      );
    const endpoint = { host: options.host ?? 'localhost', port: Number(options.port) };
    dialer
      .dial(endpoint, closed, (socket) => secure.call(agent, { ...options, socket }))
      .then((socket) => done(null, socket), done);
  };
  closed.addEventListener('abort', () => agent.destroy());
  return Object.assign(agent, { createConnection });
}
