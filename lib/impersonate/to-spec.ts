import { types } from 'node:util';
import {
  parseClientHello,
  ParsedHello,
  type ClientHello,
  type HelloExtension,
} from '../hello/client-hello';
import { Extension, isGrease } from '../hello/wire';
import { isObject, wrongType } from '../runtime/validate';
import { CONNECTION_TYPES, type HelloSpec, type HelloSpecExtension, type SpecValue } from './spec';

/** BoringSSL, NSS and OpenSSL pad a hello to this size, to get past some load balancers. */
const USUAL_PADDED_SIZE = 512;
/** An OCSP request with no responder ids, and no extensions, which could hold a nonce. */
const PLAIN_STATUS_REQUEST = '0100000000';

const toValue = (id: number): SpecValue => (isGrease(id) ? 'GREASE' : id);

/** Keeps the shape of an outer ECH extension, real or GREASE, and none of its content. */
function echShape(data: Buffer): HelloSpecExtension['ech'] {
  if (data.length < 10 || data[0] !== 0) return { kdf: 1, aead: 1, payloadLengths: [144] };
  const payloadLength = Math.max(data.length - 10 - data.readUInt16BE(6), 1);
  return { kdf: data.readUInt16BE(1), aead: data.readUInt16BE(3), payloadLengths: [payloadLength] };
}

function toSpecExtension(hello: ClientHello, { type, data }: HelloExtension): HelloSpecExtension {
  if (CONNECTION_TYPES.includes(type)) return { type };
  switch (type) {
    case Extension.supportedGroups:
      return { type, values: hello.supportedGroups.map(toValue) };
    case Extension.signatureAlgorithms:
      return { type, values: hello.signatureAlgorithms.map(toValue) };
    case Extension.supportedVersions:
      return { type, values: hello.supportedVersions.map(toValue) };
    case Extension.keyShare:
      return { type, values: hello.keyShares.map(({ group }) => toValue(group)) };
    case Extension.alpn:
      return { type, protocols: [...hello.alpnProtocols] };
    case Extension.encryptedClientHello:
      return { type, ech: echShape(data) };
    case Extension.statusRequest:
      return { type, data: PLAIN_STATUS_REQUEST };
  }
  if (type === Extension.padding && hello.raw.length === USUAL_PADDED_SIZE) {
    return { type, padTo: USUAL_PADDED_SIZE };
  }
  return { type: toValue(type), ...(data.length > 0 && { data: data.toString('hex') }) };
}

/** The hello as JSON that can be stored, edited and given to `impersonate`. */
export function toHelloSpec(hello: ClientHello | Uint8Array): HelloSpec {
  const bytes: unknown = isObject(hello) && 'raw' in hello ? hello.raw : hello;
  if (!types.isUint8Array(bytes)) throw wrongType('hello', 'a ClientHello or its bytes', hello);
  const parsed = hello instanceof ParsedHello ? hello : parseClientHello(bytes);
  return {
    version: 1,
    legacyVersion: parsed.legacyVersion,
    sessionId: parsed.sessionId.length > 0,
    cipherSuites: parsed.cipherSuites.map(toValue),
    compressionMethods: [...parsed.compressionMethods],
    extensions: parsed.extensions.map((extension) => toSpecExtension(parsed, extension)),
  };
}
