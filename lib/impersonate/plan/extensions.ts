// Extensions that would commit us to something that OpenSSL cannot do.
import { Extension } from '../../wire/constants';
import { Reader } from '../../wire/reader';
import { invalidTemplate } from '../spec/fields';
import type { SpecValue } from '../spec/spec';
import type { Choices } from './choices';
import { Draft } from './draft';

interface Unhonoured {
  /** A payload of the same size that no server takes up. Without one, see `omit`. */
  inert?: (data: Buffer) => Buffer;
  /** Ordinary servers accept it, and it has no inert form. */
  omit?: true;
}

/** Replaces each 16-bit item after the list's length with a private-use value. */
function withPrivateValues(
  data: Buffer,
  lengthSize: number,
  keep: (id: number) => boolean = () => false,
): Buffer {
  const inert = Buffer.from(data);
  for (let at = lengthSize; at + 2 <= data.length; at += 2) {
    if (!keep(data.readUInt16BE(at))) inert.writeUInt16BE(0xfe00 + ((at >> 1) & 0xff), at);
  }
  return inert;
}

/** ALPS applies only to the protocol that ALPN chose, so it names ones that are never chosen. */
export function withUnknownProtocols(data: Buffer): Buffer {
  const inert = Buffer.from(data);
  for (let at = 2; at + 1 < data.length; at += 1 + data.readUInt8(at)) {
    if (data[at] !== 0) inert[at + 1] = '_'.charCodeAt(0);
  }
  return inert;
}

const ALPS_TYPES = [Extension.oldApplicationSettings, Extension.applicationSettings];

const UNHONOURED = new Map<SpecValue, Unhonoured>([
  [4, {}], // truncated_hmac
  [14, {}], // use_srtp
  [15, {}], // heartbeat
  [17, {}], // status_request_v2
  [19, {}], // client_certificate_type
  [20, {}], // server_certificate_type
  [24, {}], // token_binding
  [Extension.delegatedCredentials, { inert: (data) => withPrivateValues(data, 2) }],
  [0x3374, { omit: true }], // next_protocol_negotiation
  [Extension.oldApplicationSettings, { inert: withUnknownProtocols }],
  [Extension.applicationSettings, { inert: withUnknownProtocols }],
  [0x7550, { omit: true }], // channel_id
]);

export function tieSettingsToProtocols(draft: Draft): void {
  for (const type of ALPS_TYPES) {
    const alps = draft.find(type);
    try {
      if (alps) alps.onlyWith = new Reader(alps.data).names('ALPS');
    } catch {
      // A payload that names no protocols is sent whatever ALPN has.
    }
  }
}

export function planExtensions(draft: Draft, { hasCertificate }: Choices): void {
  draft.omit(Extension.preSharedKey, 'It is sent only when this connection resumes a session');
  draft.omit(Extension.cookie, 'It is sent only when the server asks for it');
  draft.omit(Extension.earlyData, 'Node sends no early data');
  if (draft.find(Extension.pskModes)?.data.includes(0, 1)) {
    draft.note(
      'extension',
      Extension.pskModes,
      'advertised-only',
      'Resumption without a key exchange stays off',
    );
  }
  for (const extension of draft.extensions.filter(({ type }) => UNHONOURED.has(type))) {
    const type = extension.type as number;
    // A client's signature or later Finished would cover OpenSSL's transcript, which lacks our settings.
    extension.isFollowedUp =
      extension.onlyWith && !hasCertificate && !draft.has(Extension.postHandshakeAuth);
    if (extension.isFollowedUp) continue;
    const { omit, inert } = (!draft.exact && UNHONOURED.get(type)) || {};
    if (omit) {
      draft.omit(type, 'OpenSSL cannot follow it up, and servers would accept it');
    } else if (inert) {
      extension.data = inert(extension.data);
      draft.note(
        'extension',
        type,
        'altered',
        'OpenSSL cannot follow it up, so it offers what no server accepts',
      );
    } else {
      draft.note('extension', type, 'advertised-only', 'OpenSSL cannot follow it up');
    }
  }
}

/** Returns the algorithms that OpenSSL is to accept. */
export function planCompression(draft: Draft, usable: ReadonlySet<number>): number[] {
  const extension = draft.find(Extension.compressCertificate);
  if (!extension) return [];
  const { data } = extension;
  const wanted = Array.from({ length: (data.length - 1) >> 1 }, (_, index) =>
    data.readUInt16BE(1 + 2 * index),
  );
  if (wanted.some((id) => !usable.has(id))) {
    if (!draft.exact) extension.data = withPrivateValues(data, 1, (id) => usable.has(id));
    const effect = draft.exact ? 'advertised-only' : 'altered';
    draft.note(
      'extension',
      Extension.compressCertificate,
      effect,
      'This Node lacks some of its algorithms',
    );
  }
  return [...new Set(wanted)].filter((id) => usable.has(id));
}

export function planFragmentLength(draft: Draft): number {
  const data = draft.find(Extension.maxFragmentLength)?.data;
  const code = data?.[0] ?? 0;
  if (!data || (data.length === 1 && code >= 1 && code <= 4)) return code;
  throw invalidTemplate('max_fragment_length', 'must be one byte, from 01 to 04');
}
