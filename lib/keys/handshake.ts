import { codedError } from '../base/errors';
import { Refusal, scheduleTurn, type Connection } from '../connection/connection';
import { featureBinding, fromLatin1, type Latin1 } from '../runtime/binding';
import type { KeysBinding } from './native';
import { digestLength, type SigningKey } from './private-key';
import type { Schemes } from './schemes';
import type { SignRequest } from './types';

/** A key as a context holds it. OpenSSL knows it by `id`. */
export interface InstalledKey {
  id: number;
  key: SigningKey;
  asynchronous: boolean;
  schemes: Schemes | undefined;
}

/** The keys that one connection may be asked to sign with. */
class ConnectionKeys {
  constructor(readonly keys: readonly InstalledKey[]) {}
}

function noSchemeError(connection: Connection, cause?: Error): Error {
  const limited = connection.state(ConnectionKeys)?.keys.find(({ schemes }) => schemes)?.schemes;
  const advice = limited?.lacksPss ? ". TLS 1.3 needs RSA-PSS: set maxVersion to 'TLSv1.2'" : '';
  const message = `The handshake allows none of the key's schemes (${limited?.names})${advice}`;
  return codedError('NO_SIGNATURE_SCHEME', message, { cause });
}

/** Makes Node go on with a handshake that our own call to OpenSSL has moved. */
function resume(connection: Connection, succeeded: boolean): void {
  if (connection.socket.destroyed) return;
  if (!succeeded) connection.fail(codedError('OPENSSL', 'OpenSSL could not finish the handshake'));
  connection.node.resumeHandshake();
}

function signLater(connection: Connection, key: SigningKey, request: SignRequest): void {
  const { socket, id } = connection;
  let waiting = true;
  const releaseOutput = connection.holdOutput();
  const finish = (signature: Buffer | null): boolean => {
    waiting = false;
    socket.off('close', abandon).off('end', hangUp);
    // After the caller has resumed the handshake.
    queueMicrotask(releaseOutput);
    return handshakeBinding().finishSignature(id, signature);
  };
  // Not during 'close': this can reach listeners, and the socket's handle may have lost its SSL.
  const abandon = (): void => queueMicrotask(() => waiting && finish(null));
  // A peer that has stopped sending can never finish the handshake.
  const hangUp = (): void => void socket.destroy();
  socket.on('close', abandon).on('end', hangUp);

  const obtain = async (): Promise<Buffer> => {
    // Leaves OpenSSL's stack before the signer runs.
    await Promise.resolve();
    if (socket.destroyed) throw codedError('CLOSED', 'The socket is closed');
    const answer = connection.inSocketContext(() => key.signerFor(request).sign?.(request));
    return key.accept(request, await answer);
  };
  obtain().then(
    (signature) => {
      if (waiting) resume(connection, finish(socket.destroyed ? null : signature));
    },
    (error: Error) => {
      if (!waiting || socket.destroyed) return;
      connection.fail(error);
      finish(null);
      // Sends the alert.
      connection.node.resumeHandshake();
    },
  );
  scheduleTurn();
}

function signNow(
  connection: Connection,
  key: SigningKey,
  request: SignRequest,
): Buffer | undefined {
  const result = connection.run('signSync', () => {
    try {
      return key.accept(request, key.signerFor(request).signSync?.(request));
    } catch (error) {
      return connection.fail(error as Error);
    }
  });
  return result instanceof Refusal ? undefined : result;
}

export const handshakeBinding = featureBinding<KeysBinding>({
  signHandshake(connection: Connection, id: number, data: Latin1, digest: string, pss: boolean) {
    const installed = connection.state(ConnectionKeys)?.keys.find((each) => each.id === id);
    if (!installed) return undefined;
    const { key, asynchronous } = installed;
    const request: SignRequest = {
      data: fromLatin1(data),
      hash: digest || null,
      socket: connection.socket,
    };
    if (key.publicKey.asymmetricKeyType === 'rsa') request.padding = pss ? 'pss' : 'pkcs1';
    if (pss) request.saltLength = digestLength(digest);
    return asynchronous ? signLater(connection, key, request) : signNow(connection, key, request);
  },

  resumeHandshake(connection: Connection, succeeded: boolean) {
    setImmediate(resume, connection, succeeded);
  },

  noSignatureScheme(connection: Connection) {
    connection.fail(noSchemeError(connection));
  },
});

export function offerKeys(connection: Connection, keys: readonly InstalledKey[]): void {
  connection.setState(new ConnectionKeys(keys));
  if (keys.length === 0) return;
  handshakeBinding().prepareSigner(
    connection.id,
    keys.some(({ asynchronous }) => asynchronous),
  );
  if (!keys.some(({ schemes }) => schemes)) return;
  connection.node.replaceErrors((error) =>
    /no suitable signature algorithm/.test(error.message)
      ? noSchemeError(connection, error)
      : error,
  );
}
