// A TypeScript user of the installed package. scripts/check/install.ts compiles and runs it.
import { createSecureContext } from 'node:tls';
import { addCustomExtension, constants, type Registration } from 'tlscraft';

const registration: Registration = addCustomExtension(createSecureContext(), {
  extensionType: 0xff50,
  context: constants.SSL_EXT_CLIENT_HELLO,
  parse: (_type, _context, data, { socket }) => data.length > 0 && socket.encrypted,
});
registration.remove();

// @ts-expect-error The types are real, and not `any`.
export const wrong = () => addCustomExtension(createSecureContext(), { extensionType: 'x' });
