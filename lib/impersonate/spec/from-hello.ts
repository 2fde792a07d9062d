import type { ClientHello, HelloExtension } from '../../wire/client-hello';
import { Extension, isGrease } from '../../wire/constants';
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

function listIn(hello: ClientHello, type: number): readonly number[] | undefined {
  switch (type) {
    case Extension.supportedGroups:
      return hello.supportedGroups;
    case Extension.signatureAlgorithms:
      return hello.signatureAlgorithms;
    case Extension.supportedVersions:
      return hello.supportedVersions;
    case Extension.keyShare:
      return hello.keyShares.map(({ group }) => group);
    default:
      return undefined;
  }
}

function toSpecExtension(hello: ClientHello, { type, data }: HelloExtension): HelloSpecExtension {
  const values = listIn(hello, type);
  if (values) return { type, values: values.map(toValue) };
  if (type === Extension.alpn) return { type, protocols: [...hello.alpnProtocols] };
  if (type === Extension.encryptedClientHello) return { type, ech: echShape(data) };
  if (type === Extension.statusRequest) return { type, data: PLAIN_STATUS_REQUEST };
  if (type === Extension.padding && hello.raw.length === USUAL_PADDED_SIZE)
    return { type, padTo: USUAL_PADDED_SIZE };
  const hasPayload = data.length > 0 && !CONNECTION_TYPES.includes(type);
  return hasPayload ? { type: toValue(type), data: data.toString('hex') } : { type: toValue(type) };
}

/** The hello's shape, without anything that belongs to its connection. */
export function specOfHello(hello: ClientHello): HelloSpec {
  return {
    version: 1,
    legacyVersion: hello.legacyVersion,
    sessionId: hello.sessionId.length > 0,
    cipherSuites: hello.cipherSuites.map(toValue),
    compressionMethods: [...hello.compressionMethods],
    extensions: hello.extensions.map((extension) => toSpecExtension(hello, extension)),
  };
}
