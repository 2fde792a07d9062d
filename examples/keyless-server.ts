// Serves HTTPS without the private key. Another process holds it, and signs on request.
import { fork } from 'node:child_process';
import { constants, sign } from 'node:crypto';
import { createServer } from 'node:https';
import { createExternalKey, usePrivateKey, type SignRequest } from 'tlscraft';
import { fixture } from './support/fixtures';
import { serve } from './support/serve';

type Question = Omit<SignRequest, 'socket'> & { id: number };
type Answer = { id: number; signature: Uint8Array };

function runSigner(): void {
  const key = fixture('rsa-key.pem');
  process.on('message', ({ id, data, hash, padding, saltLength }: Question) => {
    const pss = padding === 'pss' ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
    process.send?.({ id, signature: sign(hash, data, { key, ...pss }) } satisfies Answer);
  });
}

async function runServer(): Promise<void> {
  const signer = fork(__filename, ['signer'], { serialization: 'advanced' });
  signer.on('exit', () => process.exit(1));
  const waiting = new Map<number, (signature: Uint8Array) => void>();
  let lastId = 0;
  signer.on('message', ({ id, signature }: Answer) => {
    waiting.get(id)?.(signature);
    waiting.delete(id);
  });

  const cert = fixture('rsa-cert.pem');
  const key = createExternalKey({
    publicKey: cert,
    sign: ({ data, hash, padding, saltLength }) =>
      new Promise((resolve) => {
        waiting.set(++lastId, resolve);
        signer.send({ id: lastId, data, hash, padding, saltLength } satisfies Question);
      }),
  });
  const server = createServer((_request, response) =>
    response.end(`Signed by process ${signer.pid}\n`),
  );
  usePrivateKey(server, key, { cert });
  console.log(
    `Try: curl --cacert test/fixtures/ca-cert.pem https://127.0.0.1:${await serve(server)}/`,
  );
}

if (process.argv[2] === 'signer') runSigner();
else void runServer();
