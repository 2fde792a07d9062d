import { once } from 'node:events';
import { createSecureServer, type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import { isIP, isIPv6, type AddressInfo } from 'node:net';
import { getClientHello, onClientHello, type ClientHello, type HelloSpec } from '../index';
import { CertificateAuthority } from '../pki';
import { FORCE, type Arguments, type Command } from './command';
import { checkOutput, replaceFile, writeOutput } from './files';
import { renderPage, summarizeHello } from './hello-page';
import { PASSWORD_OPTION, readIdentity } from './key-sources';
import { print, toJson } from './output';
import { Visitors } from './visitors';

type Log = (event: object, text: string) => void;

const specText = (spec: HelloSpec): string => `${toJson(spec, 2)}\n`;

/** Browsers send no server name to an address, so the URL has a name wherever one is known. */
function urlOf({ address, port }: AddressInfo, host: string): string {
  const isLocal = ['127.0.0.1', '::1', '0.0.0.0', '::'].includes(address);
  const name = !isIP(host)
    ? host
    : isLocal
      ? 'localhost'
      : isIPv6(address)
        ? `[${address}]`
        : address;
  return `https://${name}:${port}/`;
}

/** Keeps the first client's hello in `file`, with what that client's later hellos reveal. */
function specSaver(
  args: Arguments,
  file: string,
  visitors: Visitors,
  log: Log,
): (hello: ClientHello) => void {
  let first: ClientHello | undefined;
  let shuffles = false;
  return (hello) => {
    const spec = visitors.specOf(first ?? hello);
    if (!first) {
      first = hello;
      writeOutput(args, file, specText(spec), false);
      log({ saved: file }, `Saved ${file}`);
      if (hello.serverName !== undefined) return;
      const advice = 'so the spec sends none. Visit by a name, not by an address';
      print([[['red', 'tlscraft: '], `The hello has no server name, ${advice}`]], process.stderr);
    } else if (spec.shuffleExtensions && !shuffles) {
      shuffles = true;
      replaceFile(file, specText(spec), false);
      log({ updated: file }, `Updated ${file}: this client shuffles its extensions`);
    }
  };
}

function respond(
  visitors: Visitors,
  request: Http2ServerRequest,
  response: Http2ServerResponse,
): void {
  const hello = getClientHello(request);
  if (!hello) return void response.destroy();
  const isPage =
    !request.url.endsWith('.json') && Boolean(request.headers.accept?.includes('text/html'));
  response.writeHead(200, {
    'content-type': isPage ? 'text/html; charset=utf-8' : 'application/json',
    'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; img-src 'self'",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  const summary = summarizeHello(hello);
  // The page's image then needs a second connection, whose hello shows any shuffle.
  if (isPage) request.stream?.session?.goaway();
  response.end(
    isPage
      ? renderPage(summary)
      : request.url === '/spec.json'
        ? specText(visitors.specOf(hello))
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
      args.text('host') || '127.0.0.1',
      args.integer('port', 0, 65535) ?? 8443,
    ];
    const specFile = args.text('save');
    if (specFile !== undefined) checkOutput(args, specFile);
    const log: Log = (event, text) =>
      args.flag('json') ? void process.stdout.write(`${toJson(event)}\n`) : print([[text]]);

    const visitors = new Visitors();
    const save = specFile === undefined ? undefined : specSaver(args, specFile, visitors, log);
    const server = createSecureServer(
      { ...(await identityOf(args)), allowHTTP1: true },
      (request, response) => respond(visitors, request, response),
    );
    // At the hello, so that a client is seen even if it then refuses our certificate.
    onClientHello(server, (hello, { remoteAddress }) => {
      const { ja4, ja3, serverName } = hello;
      log(
        { remoteAddress, ja4, ja3, serverName },
        `${remoteAddress}  ${ja4}  ${ja3}  ${serverName ?? ''}`,
      );
      visitors.add(hello);
      try {
        save?.(hello);
      } catch (error) {
        server.emit('error', error);
      }
    });
    await once(server.listen(wantedPort, host), 'listening');
    const url = urlOf(server.address() as AddressInfo, host);
    log({ url }, `Listening on ${url}`);
    await new Promise((resolve, reject) => {
      process.once('SIGINT', resolve).once('SIGTERM', resolve);
      server.on('error', reject);
    });
  },
};
