import type * as http from 'node:http';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { changedInternal } from './prove';

type Options = { secureContext?: unknown; _agentKey?: unknown };

let started = false;

/** `_httpMessage` is how `NodeSocket.onHttp1Request` learns of a request. */
function proveRequestMark({ ServerResponse }: typeof http): void {
  const socket = { on() {}, _httpMessage: undefined as unknown };
  const message = new ServerResponse({ method: 'GET' } as http.IncomingMessage);
  message.assignSocket(socket as unknown as Socket);
  if (socket._httpMessage !== message) throw changedInternal('_httpMessage');
}

/**
 * An https.Agent shares sockets and tickets among requests of one name, and on older Nodes that
 * name leaves the context out. There, this adds what `nameOf` gives for the context.
 */
export function nameContextsInAgents(nameOf: (secureContext: unknown) => string | undefined): void {
  if (started) return;
  // Loaded late, since a server has no use for them.
  const load = createRequire(process.execPath);
  proveRequestMark(load('node:http') as typeof http);
  started = true;
  const { prototype } = (load('node:https') as { Agent: unknown }).Agent as {
    prototype: { getName: (options?: Options) => string };
  };
  const { getName } = prototype;
  if (getName.call(prototype, { secureContext: {} }) !== getName.call(prototype, {})) return;
  prototype.getName = function (options) {
    const name = getName.call(this, options);
    const suffix = nameOf(options?.secureContext);
    // A socket from before its context was ours stays in the pool that it was made for.
    const madeFor = options?._agentKey;
    return suffix && (typeof madeFor !== 'string' || madeFor.includes(suffix))
      ? name + suffix
      : name;
  };
}
