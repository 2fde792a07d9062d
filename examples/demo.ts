// A client and a server exchange a custom extension during a real TLS handshake.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import * as tls from 'node:tls';
import { addCustomExtension, constants, getPeerExtensions } from 'tlscraft';
import { fixture } from './support/fixtures';

const extensionType = 0xff50;
const context = constants.SSL_EXT_CLIENT_HELLO | constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS;

async function main(): Promise<void> {
  const server = tls.createServer({
    key: fixture('server-key.pem'),
    cert: fixture('server-cert.pem'),
  });
  addCustomExtension(server, {
    extensionType,
    context,
    parse: (_type, _context, data) => console.log(`server  read "${data}" in the ClientHello`),
    add() {
      console.log('server  adds "pong" to its EncryptedExtensions');
      return Buffer.from('pong');
    },
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const secureContext = tls.createSecureContext({ ca: fixture('ca-cert.pem') });
  addCustomExtension(secureContext, { extensionType, context, data: Buffer.from('ping') });
  console.log('client  adds "ping" to its ClientHello, as extension 0xff50');
  const { port } = server.address() as AddressInfo;
  const client = tls.connect({ host: '127.0.0.1', port, secureContext });
  await once(client, 'secureConnect');

  for (const { data } of getPeerExtensions(client)) console.log(`client  read "${data}"`);
  console.log(
    `${client.getProtocol()}, ${client.getCipher().name}, authorized: ${client.authorized}`,
  );
  client.end();
  server.close();
}

void main();
