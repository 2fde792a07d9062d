import { once } from 'node:events';
import { createSecureServer, type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import { isIPv6, type AddressInfo } from 'node:net';
import { getClientHello, onClientHello, toHelloSpec, type ClientHello } from '../index';
import { CertificateAuthority } from '../pki';
import { FORCE, type Arguments, type Command } from './command';
import { checkOutput, writeOutput } from './files';
import { renderPage, summarizeHello } from './hello-page';
import { PASSWORD_OPTION, readIdentity } from './key-sources';
import { print, toJson } from './output';

const specText = (hello: ClientHello): string => `${toJson(toHelloSpec(hello), 2)}\n`;

function respond(request: Http2ServerRequest, response: Http2ServerResponse): void {
  const hello = getClientHello(request.socket);
  if (!hello) return void response.destroy();
  const isPage =
    !request.url.endsWith('.json') && Boolean(request.headers.accept?.includes('text/html'));
  response.writeHead(200, {
    'content-type': isPage ? 'text/html; charset=utf-8' : 'application/json',
    'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  const summary = summarizeHello(hello);
  response.end(
    isPage
      ? renderPage(summary)
      : request.url === '/spec.json'
        ? specText(hello)
        : `${toJson(summary, 2)}\n`,
  );
}

async function identityOf(args: Arguments): Promise<{ key?: string; cert: string }> {
  const file = args.text('identity');
  if (file !== undefined) return readIdentity(args, file);
  const { key, cert } = await (
    await CertificateAuthority.create()
  ).issue({ subject: { commonName: 'localhost' }, altNames: ['localhost', '127.0.0.1', '::1'] });
  return { key, cert };
}

export const fingerprint: Command = {
  name: 'fingerprint',
  operands: [],
  summary: 'Serve HTTPS that shows each client its own hello, JA3 and JA4',
  options: {
    port: { value: 'N', help: 'The default is 8443. 0 picks a free one' },
    host: { value: 'ADDRESS', help: 'The default is 127.0.0.1' },
    identity: {
      value: 'FILE',
      help: 'A key and certificate. The default is a throwaway that nobody trusts',
    },
    save: { value: 'FILE', help: "Save the first client's hello as a spec" },
    ...PASSWORD_OPTION,
    ...FORCE,
  },
  examples: ['fingerprint', 'fingerprint --port 9443 --save my-browser.json'],
  async run(args) {
    const [host, wantedPort] = [
      args.text('host') ?? '127.0.0.1',
      args.integer('port', 0, 65535) ?? 8443,
    ];
    let specFile = args.text('save');
    if (specFile !== undefined) checkOutput(args, specFile);
    const log = (event: object, text: string): void =>
      args.flag('json') ? void process.stdout.write(`${toJson(event)}\n`) : print([[text]]);

    const server = createSecureServer({ ...(await identityOf(args)), allowHTTP1: true }, respond);
    // At the hello, so that a client is seen even if it then refuses our certificate.
    onClientHello(server, (hello, { remoteAddress }) => {
      const { ja4, ja3, serverName } = hello;
      log(
        { remoteAddress, ja4, ja3, serverName },
        `${remoteAddress}  ${ja4}  ${ja3}  ${serverName ?? ''}`,
      );
      const saved = specFile;
      specFile = undefined;
      if (saved === undefined) return;
      try {
        writeOutput(args, saved, specText(hello), false);
        log({ saved }, `Saved ${saved}`);
      } catch (error) {
        server.emit('error', error);
      }
    });
    await once(server.listen(wantedPort, host || '127.0.0.1'), 'listening');
    const { address, port } = server.address() as AddressInfo;
    const url = `https://${isIPv6(address) ? `[${address}]` : address}:${port}/`;
    log({ url }, `Listening on ${url}`);
    await new Promise((resolve, reject) => {
      process.once('SIGINT', resolve).once('SIGTERM', resolve);
      server.on('error', reject);
    });
  },
};
