// A TypeScript user of the installed package. scripts/check/install.ts compiles and runs it.
import { createSecureContext } from 'node:tls';
import { addCustomExtension, constants, type Registration } from 'tlscraft';
import { createClient } from 'tlscraft/http';
import { CertificateAuthority, type Identity } from 'tlscraft/pki';

const registration: Registration = addCustomExtension(createSecureContext(), {
  extensionType: 0xff50,
  context: constants.SSL_EXT_CLIENT_HELLO,
  parse: (_type, _context, data, { socket }) => data.length > 0 && socket.encrypted,
});
registration.remove();
export const identity: Promise<Identity> = CertificateAuthority.create().then((ca) =>
  ca.issue({ altNames: ['localhost'] }),
);

export const get: (url: string) => Promise<Response> = createClient({ profile: 'chrome' }).fetch;

// @ts-expect-error The types are real, and not `any`.
export const wrong = () => addCustomExtension(createSecureContext(), { extensionType: 'x' });
