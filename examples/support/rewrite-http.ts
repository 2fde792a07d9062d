// The HTTP half of the proxy example: relays requests between two TLS sockets, and edits the answers.
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { Duplex, type Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { TLSSocket } from 'node:tls';

type Edit = (body: string) => string;

async function edited(
  body: Readable,
  headers: http.IncomingHttpHeaders,
  edit: Edit,
): Promise<Buffer> {
  const bytes = await buffer(body);
  delete headers['content-length'];
  return /text|json/.test(headers['content-type'] ?? '')
    ? Buffer.from(edit(bytes.toString()))
    : bytes;
}

function relayHttp2(upstream: TLSSocket, edit: Edit, fail: () => void): http2.Http2Server {
  const session = http2
    .connect('https://upstream', { createConnection: () => upstream })
    .on('error', fail);
  return http2.createServer().on('stream', (stream, headers) => {
    if (session.closed || session.destroyed) return fail();
    const request = session.request(
      { ...headers, 'accept-encoding': 'identity' },
      { endStream: false },
    );
    stream.on('error', fail).pipe(request.on('error', fail));
    request.on('response', (answer) => {
      edited(request, answer, edit)
        .then((body) => (stream.respond(answer), stream.end(body)))
        .catch(fail);
    });
  });
}

function relayHttp1(upstream: TLSSocket, edit: Edit, fail: () => void): http.Server {
  return http.createServer((request, response) => {
    // One request for each connection keeps this short.
    const headers = { ...request.headers, 'accept-encoding': 'identity', connection: 'close' };
    const outgoing = http.request({
      method: request.method,
      path: request.url,
      headers,
      // Newer Nodes refuse a bare socket with unread bytes, as when a session ticket has just come.
      createConnection: () => Duplex.from({ readable: upstream, writable: upstream }),
    });
    request.pipe(outgoing.on('error', fail));
    outgoing.on('response', (answer) => {
      edited(answer, answer.headers, edit)
        .then((body) => response.writeHead(answer.statusCode ?? 502, answer.headers).end(body))
        .catch(fail);
    });
  });
}

export function rewriteResponses(client: TLSSocket, upstream: TLSSocket, edit: Edit): void {
  const fail = (): void => void client.destroy();
  const server = (upstream.alpnProtocol === 'h2' ? relayHttp2 : relayHttp1)(upstream, edit, fail);
  client
    .on('error', fail)
    .once('secure', () =>
      server.emit('connection', Object.assign(client, { secureConnecting: false })),
    );
}
