import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { isIP, isIPv6, type AddressInfo } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { answerProbe, PROBE_SCRIPT } from '../http/fingerprint/probes';
import { createRecordingServer, Recording, type Visit } from '../http/fingerprint/recording';
import { getClientHello, onClientHello, type ClientHello, type HelloSpec } from '../index';
import { CertificateAuthority } from '../pki';
import { FORCE, type Arguments, type Command } from './command';
import { checkOutput, replaceFile, writeOutput } from './files';
import { renderPage, summarizeHello, summarizeHttp } from './hello-page';
import { PASSWORD_OPTION, readIdentity } from './key-sources';
import { print, printWarning, toJson } from './output';
import { senderOf, Visitors } from './visitors';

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

/** Keeps the first client's spec in a file, with all that the client goes on to reveal. */
class SpecSaver {
  private first: { hello: ClientHello; sender: string } | undefined;
  private recordings: Recording[] | undefined;
  private saved: HelloSpec | undefined;

  constructor(
    private readonly args: Arguments,
    private readonly file: string,
    private readonly visitors: Visitors,
    private readonly log: Log,
  ) {}

  onHello(hello: ClientHello, socket: TLSSocket): void {
    if (this.first) return this.update(this.first.hello);
    const { file } = this;
    this.first = { hello, sender: senderOf(hello, socket) };
    this.saved = this.visitors.specOf(hello);
    writeOutput(this.args, file, specText(this.saved), false);
    this.log({ saved: file }, `Saved ${file}`);
    if (hello.serverName !== undefined) return;
    const advice = 'so the spec sends none. Visit by a name, not by an address';
    printWarning(`The hello has no server name, ${advice}`);
  }

  onVisit(hello: ClientHello, socket: TLSSocket, recordings: Recording[]): void {
    if (this.first?.sender !== senderOf(hello, socket)) return;
    if ((this.recordings ??= recordings) === recordings) this.update(this.first.hello);
  }

  private update(hello: ClientHello): void {
    const [{ file, saved }, spec] = [this, this.visitors.specOf(hello, this.recordings)];
    if (isDeepStrictEqual(spec, saved)) return;
    replaceFile(file, specText((this.saved = spec)), false);
    const say = (news: string): void => this.log({ updated: file }, `Updated ${file}: ${news}`);
    if (spec.shuffleExtensions && !saved?.shuffleExtensions)
      say('this client shuffles its extensions');
    if (spec.http && !saved?.http) say('it has the HTTP of a request');
    if (spec.http?.formBoundary && !saved?.http?.formBoundary)
      say("it has a script's requests and a form");
  }
}

const SCRIPT_HASH = createHash('sha256').update(PROBE_SCRIPT).digest('base64');
const PAGE_POLICY = `default-src 'none'; style-src 'unsafe-inline'; img-src 'self'; connect-src 'self'; frame-src 'self'; script-src 'sha256-${SCRIPT_HASH}'`;

function respond(visit: Visit, hello: ClientHello, specOf: () => HelloSpec): void {
  const { request, response } = visit;
  const isPage =
    !request.url?.endsWith('.json') && Boolean(request.headers.accept?.includes('text/html'));
  const summary = { ...summarizeHello(hello), ...summarizeHttp(hello, visit) };
  const content = isPage
    ? renderPage(summary)
    : request.url === '/spec.json'
      ? specText(specOf())
      : `${toJson(summary, 2)}\n`;
  (response as ServerResponse).writeHead(200, {
    'content-type': isPage ? 'text/html; charset=utf-8' : 'application/json',
    'content-security-policy': PAGE_POLICY,
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  // The page's image then needs a second connection, whose hello shows any shuffle.
  if (isPage && 'stream' in request) request.stream.session?.goaway();
  response.end(content);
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
  summary: 'Serve HTTPS that shows each client its own TLS and HTTP fingerprints',
  options: {
    port: { value: 'N', help: 'The default is 8443. 0 picks a free one' },
    host: { value: 'ADDRESS', help: 'The default is 127.0.0.1' },
    identity: {
      value: 'FILE',
      help: 'A key and certificate. The default is a throwaway that nobody trusts',
    },
    save: { value: 'FILE', help: "Save the first client's hello and HTTP as a spec" },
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
    const saver = specFile === undefined ? undefined : new SpecSaver(args, specFile, visitors, log);
    const save = (action: (saver: SpecSaver) => void): void => {
      try {
        if (saver) action(saver);
      } catch (error) {
        server.emit('error', error);
      }
    };
    const server = createRecordingServer(await identityOf(args), (visit) => {
      const hello = getClientHello(visit.socket);
      if (!hello) return void visit.socket.destroy();
      const recordings = visitors.addVisit(hello, visit);
      save((each) => each.onVisit(hello, visit.socket, recordings));
      if (!answerProbe(visit)) respond(visit, hello, () => visitors.specOf(hello, recordings));
    });
    // At the hello, so that a client is seen even if it then refuses our certificate.
    onClientHello(server, (hello, socket) => {
      const { remoteAddress } = socket;
      const { ja4, ja3, serverName } = hello;
      log(
        { remoteAddress, ja4, ja3, serverName },
        `${remoteAddress}  ${ja4}  ${ja3}  ${serverName ?? ''}`,
      );
      visitors.add(hello);
      save((each) => each.onHello(hello, socket));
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
