// An intercepting proxy for debugging. It ends each client's TLS with a certificate from its own CA,
// and opens a verified connection upstream that mirrors the client's hello and its HTTP.
//
//   npm run example -- proxy [--dir CA_FOLDER] [--upstream-ca FILE]
//     [--redirect HOST:PORT=HOST:PORT]   send a host's traffic elsewhere
//     [--rewrite HOST:PORT=OLD=NEW]      replace text in a host's responses
//     [--only HOST:PORT]                 refuse every other host
//
// A host without --rewrite gets the client's own HTTP, byte for byte.
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { pipeline, type Duplex } from 'node:stream';
import * as tls from 'node:tls';
import { parseArgs, promisify } from 'node:util';
import { configureContext, impersonate, readClientHello } from 'tlscraft';
import { CertificateAuthority, trustCertificates } from 'tlscraft/pki';
import { rewriteResponses } from './support/rewrite-http';
import { serve } from './support/serve';

const { values: options } = parseArgs({
  options: {
    dir: { type: 'string', default: join('.cache', 'proxy-ca') },
    'upstream-ca': { type: 'string' },
    only: { type: 'string', multiple: true },
    redirect: { type: 'string', multiple: true, default: [] },
    rewrite: { type: 'string', multiple: true, default: [] },
  },
});
const ruleFor = (rules: string[], target: string): string[] | undefined =>
  rules
    .map((rule) => rule.split('='))
    .find(([match]) => match === target)
    ?.slice(1);

function trust(context: tls.SecureContext): void {
  if (options['upstream-ca']) trustCertificates(context, readFileSync(options['upstream-ca']));
}

function split(target: string): { host: string; port: number } {
  const { hostname, port } = new URL(`https://${target}`);
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 443) };
}

async function intercept(
  mint: (host: string) => Promise<tls.SecureContext | undefined>,
  target: string,
  client: Duplex,
): Promise<void> {
  const hello = await readClientHello(client);
  const [destination = target] = ruleFor(options.redirect, target) ?? [];
  const { host, port } = split(destination);
  const { tlsOptions } = impersonate(hello);
  trust(tlsOptions.secureContext);
  const upstream = tls.connect({
    host,
    port,
    servername: isIP(host) ? undefined : host,
    ...tlsOptions,
  });
  client.on('close', () => upstream.destroy());
  await once(upstream, 'secureConnect');
  upstream.on('error', () => client.destroy());
  console.log(JSON.stringify({ target, destination, ja4: hello.ja4 }));

  const secureContext = (await mint(split(target).host)) as tls.SecureContext;
  // A client that resumed here would send a hello that we cannot mirror upstream.
  configureContext(secureContext, { numTickets: 0, commands: { Options: '-SessionTicket' } });
  const ALPNProtocols = upstream.alpnProtocol ? [upstream.alpnProtocol] : undefined;
  const inner = new tls.TLSSocket(client, { isServer: true, secureContext, ALPNProtocols });
  const [from, to] = ruleFor(options.rewrite, target) ?? [];
  if (!from) return void pipeline(inner, upstream, inner, () => client.destroy());
  // It has shown that the host is genuine, and which protocol it speaks.
  upstream.destroy();
  rewriteResponses(inner, {
    hello,
    destination,
    trust,
    edit: (body) => body.replaceAll(from, to ?? ''),
  });
}

async function main(): Promise<void> {
  const directory = options.dir;
  const authority = await (existsSync(join(directory, 'ca.pem'))
    ? CertificateAuthority.open(directory)
    : CertificateAuthority.create({ directory }));
  const mint = promisify(authority.sniCallback());
  const proxy = createServer((_request, response) => response.writeHead(405).end('Only CONNECT\n'));
  proxy.on('connect', ({ url = '' }, client, head) => {
    client.on('error', () => {}).unshift(head);
    if (options.only?.includes(url) === false)
      return void client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    client.write('HTTP/1.1 200 Connection established\r\n\r\n');
    intercept(mint, url, client).catch(({ code }) => {
      console.log(JSON.stringify({ target: url, error: code }));
      client.destroy();
    });
  });
  console.log(
    `Try: curl --proxy http://127.0.0.1:${await serve(proxy)} --cacert ${join(directory, 'ca.pem')} https://HOST/`,
  );
}

void main();
