// Two of a socket's own methods break a handshake if a callback calls them.
import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { codedError } from '../base/errors';
import { NodeSocket } from '../runtime/node-socket';

interface Handshake {
  readonly node: NodeSocket;
  peerChain(): X509Certificate[];
  abort(error: Error): void;
}

function linkIssuers(chain: X509Certificate[]): X509Certificate | undefined {
  for (const [depth, certificate] of chain.entries()) {
    Object.defineProperty(certificate, 'issuerCertificate', { value: chain[depth + 1] });
  }
  return chain[0];
}

export function mendSocketMethods(socket: TLSSocket, handshake: Handshake): void {
  // Node 20's takes the certificates out of OpenSSL's list, and no Node's sees a resumed session's.
  socket.getPeerX509Certificate = () => linkIssuers(handshake.peerChain());

  // In the first handshake, Node's would wait for a second one that never starts.
  const renegotiate = socket.renegotiate.bind(socket);
  socket.renegotiate = (options, callback) => {
    if (handshake.node.isSecure) return renegotiate(options, callback);
    const error = codedError(
      'RENEGOTIATION_REFUSED',
      'A socket cannot renegotiate before its first handshake has finished',
    );
    // With nobody to tell, the connection must not go on without what was asked for.
    if (typeof callback === 'function') process.nextTick(callback, error);
    else handshake.abort(error);
    return false;
  };
}
