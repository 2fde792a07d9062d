import { types } from 'node:util';
import { isObject, wrongType } from '../base/validate';
import {
  parseClientHello,
  ParsedHello,
  type ClientHello,
  type HelloExtension,
} from '../hello/client-hello';
import { Extension, isGrease } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { CONNECTION_TYPES, type HelloSpec, type HelloSpecExtension, type SpecValue } from './spec';
import { specOfTemplate, type Slot, type Template } from './template';

/** BoringSSL, NSS and OpenSSL pad a hello to this size, to get past some load balancers. */
const USUAL_PADDED_SIZE = 512;
/** An OCSP request with no responder ids, and no extensions, which could hold a nonce. */
const PLAIN_STATUS_REQUEST = '\x01\0\0\0\0';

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

function payloadOf({ type, data }: HelloExtension): Latin1 {
  if (type === Extension.statusRequest) return PLAIN_STATUS_REQUEST;
  return data.length === 0 || CONNECTION_TYPES.includes(type) ? '' : data.toString('latin1');
}

function toSlot(hello: ClientHello, extension: HelloExtension): Slot {
  const { type } = extension;
  const values = listIn(hello, type)?.map(toValue);
  const protocols = type === Extension.alpn ? [...hello.alpnProtocols] : undefined;
  const isUsualPadding = type === Extension.padding && hello.raw.length === USUAL_PADDED_SIZE;
  const padTo = isUsualPadding ? USUAL_PADDED_SIZE : undefined;
  const ech = type === Extension.encryptedClientHello ? echShape(extension.data) : undefined;
  const data = (values ?? protocols ?? padTo ?? ech) ? '' : payloadOf(extension);
  return { type: toValue(type), data, values, protocols, padTo, ech };
}

/** The hello's shape, without anything that belongs to its connection. */
export function templateOfHello(hello: ClientHello | Uint8Array): Template {
  const bytes = bytesOf(hello);
  const parsed = hello instanceof ParsedHello ? hello : parseClientHello(bytes);
  return {
    legacyVersion: parsed.legacyVersion,
    sessionId: parsed.sessionId.length > 0,
    cipherSuites: parsed.cipherSuites.map(toValue),
    compressionMethods: [...parsed.compressionMethods],
    shuffleExtensions: false,
    slots: parsed.extensions.map((extension) => toSlot(parsed, extension)),
  };
}

function bytesOf(hello: unknown): Uint8Array {
  const bytes = isObject(hello) && 'raw' in hello ? hello.raw : hello;
  if (!types.isUint8Array(bytes)) throw wrongType('hello', 'a ClientHello or its bytes', hello);
  return bytes;
}

/** The hello as JSON that can be stored, edited and given to `impersonate`. */
export function toHelloSpec(hello: ClientHello | Uint8Array): HelloSpec {
  return specOfTemplate(templateOfHello(hello));
}
