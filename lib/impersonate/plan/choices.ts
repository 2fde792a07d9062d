// What the user asks of the context itself. It wins over the template, so that the two agree.

import { isDeepStrictEqual, types } from 'node:util';
import { codedError } from '../../base/errors';
import { checkList, copyBytes } from '../../base/validate';
import { checkCompression, type NativeSettings } from '../../context/settings';
import { EMPTY, Extension } from '../../wire/constants';
import { Reader } from '../../wire/reader';
import { Writer } from '../../wire/writer';
import { Draft } from './draft';

/** By extension type: its payload, or null for one that is turned off. */
export type Switches = ReadonlyMap<number, Buffer | null>;

export interface Choices {
  exact: boolean;
  hasCertificate: boolean;
  protocols: string[] | undefined;
  switches: Switches;
}

/** The SSL_OP_ bit that turns each extension off. */
const OFF_BITS = new Map<number, bigint>([
  [Extension.extendedMasterSecret, 1n << 0n],
  [Extension.sessionTicket, 1n << 14n],
  [Extension.encryptThenMac, 1n << 19n],
]);
const NO_COMPRESSED_CERTIFICATES = 1n << 33n;

function compressionPayload(algorithms: readonly number[]): Buffer | null {
  return algorithms.length > 0 ? new Writer().numbers(1, 2, algorithms).finish() : null;
}

export function switchesOfOptions(options: {
  secureOptions?: number;
  certificateCompression?: unknown;
}): Switches {
  const switches = new Map<number, Buffer | null>();
  const bits = BigInt(Number(options.secureOptions) >>> 0);
  for (const [type, bit] of OFF_BITS) if (bits & bit) switches.set(type, null);
  if (options.certificateCompression !== undefined && options.certificateCompression !== null) {
    const algorithms = checkCompression(options.certificateCompression, 'certificateCompression');
    switches.set(Extension.compressCertificate, compressionPayload(algorithms));
  }
  return switches;
}

/** For a context that was first set up as its template asks, and then configured. */
export function switchesOfSettings(bits: bigint, settings: NativeSettings): Switches {
  const { certificateCompression, postHandshakeAuth, maxFragmentLength } = settings;
  const switches = new Map<number, Buffer | null>();
  for (const [type, bit] of OFF_BITS) switches.set(type, bits & bit ? null : EMPTY);
  if (bits & NO_COMPRESSED_CERTIFICATES) switches.set(Extension.compressCertificate, null);
  else if (certificateCompression)
    switches.set(Extension.compressCertificate, compressionPayload(certificateCompression));
  if (postHandshakeAuth !== undefined)
    switches.set(Extension.postHandshakeAuth, postHandshakeAuth ? EMPTY : null);
  if (maxFragmentLength !== undefined) {
    // RFC 6066 numbers the lengths from 1, for 512. Full size is the absence of the extension.
    const code = Math.log2(maxFragmentLength) - 8;
    switches.set(Extension.maxFragmentLength, code <= 4 ? Buffer.of(code) : null);
  }
  return switches;
}

/** Node's forms of `ALPNProtocols`, as the Latin-1 of the bytes that it would send. */
export function protocolsOf(value: unknown): string[] | undefined {
  if (value === undefined || value === null) return undefined;
  const field = 'ALPNProtocols';
  const invalid = (cause?: unknown): Error =>
    codedError('INVALID_ARG_VALUE', `${field} may have 64 names, of 1 to 255 bytes each`, {
      cause,
    });
  let names: string[];
  if (types.isUint8Array(value)) {
    try {
      names = new Reader(new Writer().vector(2, value).finish()).names('ALPN');
    } catch (cause) {
      throw invalid(cause);
    }
  } else {
    names = checkList(value, field, (name, item) =>
      (typeof name === 'string' ? Buffer.from(name) : copyBytes(name, item)).toString('latin1'),
    );
  }
  if (names.length > 64 || names.some(({ length }) => length < 1 || length > 255)) throw invalid();
  return names;
}

function applyProtocols(draft: Draft, protocols: string[]): void {
  if (isDeepStrictEqual(protocols, draft.find(Extension.alpn)?.protocols ?? [])) return;
  if (protocols.length === 0) {
    draft.omit(Extension.alpn, 'ALPNProtocols is empty');
  } else {
    draft.obtain(Extension.alpn).protocols = protocols;
    draft.note('extension', Extension.alpn, 'altered', 'It has the ALPNProtocols that were given');
  }
  for (const { type, onlyWith } of [...draft.extensions]) {
    if (onlyWith && !onlyWith.some((name) => protocols.includes(name))) {
      draft.omit(type as number, 'ALPNProtocols lacks the protocol that it is for');
    }
  }
}

export function applyChoices(draft: Draft, { protocols, switches }: Choices): void {
  for (const [type, data] of switches) {
    if (!data) {
      draft.omit(type, 'The context turns it off');
    } else if (!draft.has(type) || (data.length > 0 && !draft.obtain(type).data.equals(data))) {
      draft.obtain(type).data = data;
      draft.note('extension', type, 'altered', "It follows the context's settings");
    }
  }
  if (protocols) applyProtocols(draft, protocols);
}
