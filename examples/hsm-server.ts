// Serves HTTPS with a key that stays in a PKCS#11 token.
import { createServer } from 'node:https';
import { loadPkcs11, usePrivateKey } from 'tlscraft';
import { FIXTURES } from './support/fixtures';
import { serve } from './support/serve';
import { createToken, PIN, SOFTHSM_MODULE } from './support/softhsm';

createToken(FIXTURES, ['server']);

const pkcs11 = loadPkcs11(SOFTHSM_MODULE);
const key = pkcs11.loadPrivateKey('pkcs11:token=demo;object=server', { pin: PIN });
const cert = pkcs11.loadCertificate('pkcs11:token=demo;object=server');

const server = createServer((_request, response) => response.end('Signed inside SoftHSM\n'));
usePrivateKey(server, key, { cert });

void serve(server).then((port) =>
  console.log(`Try: curl --cacert test/fixtures/ca-cert.pem https://127.0.0.1:${port}/`),
);
