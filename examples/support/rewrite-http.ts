// The HTTP half of the proxy example. To edit the answers it has to speak HTTP itself, so its
// upstream client takes on the visitor's HTTP/2 settings and order of headers, as well as the hello.
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import type { SecureContext, TLSSocket } from 'node:tls';
import { toHelloSpec, type ClientHello } from 'tlscraft';
import {
  createClient,
  getHttpFingerprint,
  trackHttpFingerprints,
  type Client,
} from 'tlscraft/http';

export interface Rewrite {
  hello: ClientHello;
  /** Where the requests go, as HOST:PORT. */
  destination: string;
  trust: (context: SecureContext) => void;
  edit: (body: string) => string;
}

type Incoming = http.IncomingMessage | http2.Http2ServerRequest;

/** These describe one hop, or a body that is decoded and edited on its way. */
const NOT_RELAYED = /^(:|(transfer-encoding|keep-alive|proxy-connection|upgrade|expect)$)/i;
const NOT_RETURNED = /^(content-length|content-encoding|connection|keep-alive|transfer-encoding)$/;

function mirror(request: Incoming, { hello, trust }: Rewrite): Client {
  const seen = getHttpFingerprint(request)?.http2;
  // No defaults: only the visitor's headers, in its order.
  const navigate = { headers: ['*'] };
  const half = { http1: { navigate }, http2: seen && { ...seen, akamai: undefined, navigate } };
  const client = createClient({ profile: { ...toHelloSpec(hello), http: half } });
  trust(client.secureContext);
  return client;
}

async function relay(
  client: Client,
  request: Incoming,
  response: http.ServerResponse,
  { destination, edit }: Rewrite,
): Promise<void> {
  const { method, url, rawHeaders } = request;
  const headers = rawHeaders
    .flatMap((name, at) =>
      at % 2 === 0 ? [[name === ':authority' ? 'host' : name, rawHeaders[at + 1] ?? '']] : [],
    )
    .filter(([name = '']) => !NOT_RELAYED.test(name));
  const body = await buffer(request);
  if (!url?.startsWith('/')) throw new Error('Only a path is relayed');
  const answer = await client.fetch(`https://${destination}${url}`, {
    method,
    headers,
    body: body.length > 0 ? body : null,
    redirect: 'manual',
  });
  const bytes = Buffer.from(await answer.arrayBuffer());
  for (const [name, value] of answer.headers) {
    if (!NOT_RETURNED.test(name))
      response.setHeader(name, name === 'set-cookie' ? answer.headers.getSetCookie() : value);
  }
  const isText = /text|json/.test(answer.headers.get('content-type') ?? '');
  response.writeHead(answer.status).end(isText ? edit(bytes.toString()) : bytes);
}

export function rewriteResponses(visitor: TLSSocket, rewrite: Rewrite): void {
  let client: Client | undefined;
  const fail = (): void => void visitor.destroy();
  const onRequest = async (request: Incoming, response: unknown): Promise<void> =>
    relay((client ??= mirror(request, rewrite)), request, response as http.ServerResponse, rewrite);
  visitor.on('error', fail).on('close', () => void client?.close());
  visitor.once('secure', () => {
    const server = visitor.alpnProtocol === 'h2' ? http2.createServer() : http.createServer();
    trackHttpFingerprints(server);
    server.on('request', (request: Incoming, response: unknown) =>
      onRequest(request, response).catch(fail),
    );
    server.emit('connection', Object.assign(visitor, { secureConnecting: false }));
  });
}
