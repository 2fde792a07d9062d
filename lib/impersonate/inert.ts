// Extensions that would commit us to something that OpenSSL cannot do.
import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { uint16, uint16At } from './latin1';

export interface Unhonoured {
  /** A payload of the same size that no server takes up. Without one, see `omit`. */
  inert?: (data: Latin1) => Latin1;
  /** Ordinary servers accept it, and it has no inert form. */
  omit?: true;
}

/** Replaces each 16-bit item after the list's length with a private-use value. */
export function withPrivateValues(
  data: Latin1,
  lengthSize: number,
  keep: (id: number) => boolean = () => false,
): Latin1 {
  let inert = data.slice(0, lengthSize);
  for (let at = lengthSize; at + 2 <= data.length; at += 2) {
    const id = uint16At(data, at);
    inert += uint16(keep(id) ? id : 0xfe00 + ((at >> 1) & 0xff));
  }
  return inert + data.slice(inert.length);
}

/** ALPS applies only to the protocol that ALPN chose, so it names ones that are never chosen. */
function withUnknownProtocols(data: Latin1): Latin1 {
  let inert = data.slice(0, 2);
  for (let at = 2; at < data.length; at += 1 + data.charCodeAt(at)) {
    const name = data.slice(at + 1, at + 1 + data.charCodeAt(at));
    inert += data.charAt(at) + (name && `_${name.slice(1)}`);
  }
  return inert;
}

export const UNHONOURED = new Map<number, Unhonoured>([
  [4, {}], // truncated_hmac
  [14, {}], // use_srtp
  [15, {}], // heartbeat
  [17, {}], // status_request_v2
  [19, {}], // client_certificate_type
  [20, {}], // server_certificate_type
  [24, {}], // token_binding
  [Extension.delegatedCredentials, { inert: (data) => withPrivateValues(data, 2) }],
  [0x3374, { omit: true }], // next_protocol_negotiation
  [0x4469, { inert: withUnknownProtocols }], // application_settings, old code point
  [0x44cd, { inert: withUnknownProtocols }], // application_settings
  [0x7550, { omit: true }], // channel_id
]);
