// Agrees on compression during the handshake, so that the first byte of data can already use it.
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import * as tls from 'node:tls';
import * as zlib from 'node:zlib';
import { addCustomExtension, constants, getPeerExtensions } from 'tlscraft';
import { fixture } from './support/fixtures';
import { serve } from './support/serve';

const EXTENSION = {
  extensionType: 0xff51,
  context:
    constants.SSL_EXT_CLIENT_HELLO |
    constants.SSL_EXT_TLS1_2_SERVER_HELLO |
    constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS,
};
/** In the server's order of preference. */
const CODECS = [
  { name: 'br', encode: zlib.brotliCompressSync, decode: zlib.brotliDecompressSync },
  { name: 'gzip', encode: zlib.gzipSync, decode: zlib.gunzipSync },
];

/** The best codec that the peer named. A client lists several, and a server answers with one. */
function agreedCodec(socket: tls.TLSSocket): (typeof CODECS)[number] | undefined {
  const names = getPeerExtensions(socket)[0]?.data.toString().split(',');
  return CODECS.find(({ name }) => names?.includes(name));
}

async function main(): Promise<void> {
  const message = Buffer.from('ha'.repeat(500));
  const server = tls.createServer(
    { key: fixture('server-key.pem'), cert: fixture('server-cert.pem') },
    (socket) => socket.on('error', () => {}).end(agreedCodec(socket)?.encode(message) ?? message),
  );
  addCustomExtension(server, {
    ...EXTENSION,
    add(_type, _message, { socket }) {
      const codec = agreedCodec(socket);
      return codec ? Buffer.from(codec.name) : null;
    },
  });
  const port = await serve(server);

  for (const offer of ['gzip,br', 'lz4', undefined]) {
    const secureContext = tls.createSecureContext({ ca: fixture('ca-cert.pem') });
    if (offer) addCustomExtension(secureContext, { ...EXTENSION, data: Buffer.from(offer) });
    const socket = tls.connect({ port, host: '127.0.0.1', secureContext });
    await once(socket, 'secureConnect');
    const [codec, received] = [agreedCodec(socket), await buffer(socket)];
    const { length } = codec?.decode(received) ?? received;
    console.log(
      `offered ${offer ?? 'nothing'}, agreed on ${codec?.name ?? 'nothing'}: ${received.length} bytes for ${length}`,
    );
  }
  server.close();
}

void main();
