import { setImmediate as nextTurn } from 'node:timers/promises';
import { codedError } from '../../base/errors';
import { Refusal, type Connection } from '../../connection/connection';
import { featureBinding } from '../../runtime/binding';
import { isRsa } from '../kinds';
import type { KeysBinding, NativeSignRequest } from '../native';
import { digestLength, type SigningKey } from '../private-key';
import type { Schemes } from '../schemes';
import type { SignRequest } from '../types';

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

const handshakeFailed = (): Error =>
  codedError('OPENSSL', 'OpenSSL could not finish the handshake');

async function obtainSignature(
  connection: Connection,
  key: SigningKey,
  request: SignRequest,
): Promise<Buffer | undefined> {
  // Leaves OpenSSL's stack before the signer runs.
  await Promise.resolve();
  try {
    if (connection.socket.destroyed) return undefined;
    const answer = connection.inSocketContext(() => key.signerFor(request).sign?.(request));
    return key.accept(request, await answer);
  } catch (error) {
    return void connection.fail(error as Error);
  }
}

function signLater(connection: Connection, key: SigningKey, request: SignRequest): void {
  const { socket, id } = connection;
  connection.hold(obtainSignature(connection, key, request), (signature) => {
    const succeeded = handshakeBinding().finishSignature(
      id,
      socket.destroyed ? undefined : signature,
    );
    if (!succeeded && !socket.destroyed) connection.fail(handshakeFailed());
  });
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
  signHandshake(connection: Connection, id: number, { data, digest, pss }: NativeSignRequest) {
    const installed = connection.state(ConnectionKeys)?.keys.find((each) => each.id === id);
    if (!installed) return undefined;
    const { key, asynchronous } = installed;
    const request: SignRequest = {
      data,
      hash: digest || null,
      socket: connection.socket,
    };
    if (isRsa(key.kind)) request.padding = pss ? 'pss' : 'pkcs1';
    if (pss) request.saltLength = digestLength(digest);
    return asynchronous ? signLater(connection, key, request) : signNow(connection, key, request);
  },

  resumeHandshake(connection: Connection, succeeded: boolean) {
    connection.hold(nextTurn(), () => {
      if (!succeeded) connection.fail(handshakeFailed());
    });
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
