// Extensions that would commit us to something that OpenSSL cannot do.
import { Extension } from '../hello/wire';

export interface Unhonoured {
  /** A payload of the same size that no server takes up. Without one, see `omit`. */
  inert?: (data: Buffer) => Buffer;
  /** Ordinary servers accept it, and it has no inert form. */
  omit?: true;
}

/** Replaces each 16-bit item after the list's length with a private-use value. */
export function withPrivateValues(
  data: Buffer,
  lengthSize: number,
  keep: (id: number) => boolean = () => false,
): Buffer {
  const inert = Buffer.from(data);
  for (let at = lengthSize; at + 2 <= inert.length; at += 2) {
    if (!keep(inert.readUInt16BE(at))) inert.writeUInt16BE(0xfe00 + ((at >> 1) & 0xff), at);
  }
  return inert;
}

/** ALPS applies only to the protocol that ALPN chose, so it names ones that are never chosen. */
function withUnknownProtocols(data: Buffer): Buffer {
  const inert = Buffer.from(data);
  for (let at = 2; at < inert.length; at += 1 + inert.readUInt8(at)) {
    if (inert.readUInt8(at) > 0 && at + 1 < inert.length) inert.write('_', at + 1);
  }
  return inert;
}

export const UNHONOURED: Record<number, Unhonoured | undefined> = {
  4: {}, // truncated_hmac
  14: {}, // use_srtp
  15: {}, // heartbeat
  17: {}, // status_request_v2
  19: {}, // client_certificate_type
  20: {}, // server_certificate_type
  24: {}, // token_binding
  [Extension.delegatedCredentials]: { inert: (data) => withPrivateValues(data, 2) },
  0x3374: { omit: true }, // next_protocol_negotiation
  0x4469: { inert: withUnknownProtocols }, // application_settings, old code point
  0x44cd: { inert: withUnknownProtocols }, // application_settings
  0x7550: { omit: true }, // channel_id
};
