import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tls from 'node:tls';
import { addCustomExtension, onClientHello, onVerifyCertificate } from 'tlscraft';
import { CH, EE, SH12, TYPE } from '../extensions/support';
import { identity } from '../support/fixtures';
import { clientContext, createServer, streamPair } from '../support/tls';

export const assertCode = (error, reason: string) =>
  assert.equal(error?.code, `ERR_TLSCRAFT_${reason}`, error?.stack);
export const coded = (reason: string) => ({ code: `ERR_TLSCRAFT_${reason}` });
export const later =
  (answer: (...args: any[]) => any = () => {}) =>
  async (...args) =>
    sleep(5).then(() => answer(...args));

/** A callback that waits until the test answers for it. */
export function deferred() {
  let answer, onCall;
  const called = new Promise<any[]>((resolve) => (onCall = resolve));
  const callback = (...args) => new Promise<any>((resolve) => ((answer = resolve), onCall(args)));
  return { callback, called, answer: (value?) => answer(value) };
}

const extension = { extensionType: TYPE, context: CH | SH12 | EE, data: Buffer.of(1) };

export const CALLBACKS = {
  onClientHello: (target, _other, listener, options = {}) =>
    onClientHello(target, listener, options),
  onVerifyCertificate: (target, _other, listener, options = {}) =>
    onVerifyCertificate(target, listener, options),
  parse(target, other, parse, options = {}) {
    addCustomExtension(other, extension);
    addCustomExtension(target, { ...extension, parse, ...options });
  },
};

/** Two sides that both have certificates, one of them with a callback. */
export function waitingPair(
  kind: string,
  side: string,
  callback,
  { maxVersion, timeout, ...serverOptions }: any = {},
) {
  const server = createServer({ requestCert: true, maxVersion, ...serverOptions });
  const secureContext = clientContext(identity('client'));
  const [target, other] = side === 'server' ? [server, secureContext] : [secureContext, server];
  CALLBACKS[kind](target, other, callback, { timeout });
  return { server, secureContext };
}

export function overStreams(server: tls.Server, options: tls.ConnectionOptions, coalesce = false) {
  const [near, far] = streamPair({ coalesce });
  server.emit('connection', far);
  return tls.connect({ socket: near, servername: 'localhost', ...options });
}

export async function exchange(from: tls.TLSSocket, to: tls.TLSSocket, text: string) {
  from.write(text);
  assert.equal(String((await once(to, 'data'))[0]), text);
}
