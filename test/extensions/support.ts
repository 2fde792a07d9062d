import type { TlsOptions } from 'node:tls';
import {
  addCustomExtension,
  constants,
  getPeerExtensions,
  type CustomExtensionOptions,
} from 'tlscraft';
import { identity } from '../support/fixtures';
import { clientContext, createServer } from '../support/tls';

export const TYPE = 0xff50;
export const {
  SSL_EXT_CLIENT_HELLO: CH,
  SSL_EXT_TLS1_2_SERVER_HELLO: SH12,
  SSL_EXT_TLS1_3_SERVER_HELLO: SH13,
  SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS: EE,
  SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST: HRR,
  SSL_EXT_TLS1_3_CERTIFICATE: CERT,
  SSL_EXT_TLS1_3_NEW_SESSION_TICKET: TICKET,
  SSL_EXT_TLS1_3_CERTIFICATE_REQUEST: CR,
} = constants;
export const HELLOS = CH | SH12 | EE;

export function register(target, options: Partial<CustomExtensionOptions> = {}) {
  return addCustomExtension(target, { extensionType: TYPE, context: HELLOS, ...options });
}

/** A server and a client context that both have the extension. */
export function peers(
  onServer: Partial<CustomExtensionOptions> = { data: Buffer.from('server') },
  onClient: Partial<CustomExtensionOptions> = { data: Buffer.from('client') },
  options: TlsOptions = {},
) {
  const server = createServer(options);
  const secureContext = clientContext(identity('client'));
  register(server, onServer);
  register(secureContext, onClient);
  return { server, secureContext };
}

export const texts = (socket) => getPeerExtensions(socket).map(({ data }) => String(data));
export const messages = (socket) => getPeerExtensions(socket).map(({ context }) => context);
