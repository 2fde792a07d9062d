// Settings for one connection of a server.
import { createHash, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions, type SecureVersion } from 'node:tls';
import { types } from 'node:util';
import { toCertificates, type Certificates } from '../base/certificates';
import { codedError } from '../base/errors';
import { checkFields } from '../base/options';
import {
  checkBoolean,
  checkChoice,
  checkInteger,
  checkList,
  checkString,
  wrongType,
} from '../base/validate';
import { Connection } from '../connection/connection';
import { connectionOf, type SocketOrRequest } from '../connection/lookup';
import { resolveTarget } from '../connection/target';
import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';
import { VERSION_IDS } from '../wire/constants';
import { Writer } from '../wire/writer';

export interface ConnectionSettings {
  requestCert?: boolean;
  rejectUnauthorized?: boolean;
  /** The CAs for the client's certificate, in place of the server's. */
  ca?: Certificates;
  /** CRLs of those CAs, as PEM. They are required if the server has `crl`. */
  crl?: SecureContextOptions['crl'];
  minVersion?: SecureVersion;
  maxVersion?: SecureVersion;
  /** As Node's option of that name. */
  ciphers?: string;
  /** OpenSSL's names, in order of preference. A string is as Node's `ecdhCurve`. */
  groups?: string | readonly string[];
  /** In order of preference. */
  alpnProtocols?: readonly string[];
}

interface NativeSettings {
  minVersion?: number;
  maxVersion?: number;
  groups?: string;
  ciphers?: { tls13: string; older: string };
  authorities?: NativeContext;
  digest: string;
}

const NAMES = [
  'requestCert',
  'rejectUnauthorized',
  'ca',
  'crl',
  'minVersion',
  'maxVersion',
  'ciphers',
  'groups',
  'alpnProtocols',
];
const MAX_CACHED_AUTHORITIES = 256;

const digestOf = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex');

/** Reading a host's CAs for each connection would cost as much as its handshake. */
const cachedAuthorities = new Map<string, NativeContext>();

function textsOf(value: unknown, name: string): string[] {
  return (Array.isArray(value) ? (value as unknown[]) : [value]).map((each) => {
    if (each instanceof X509Certificate || typeof each === 'string') return each.toString();
    if (types.isUint8Array(each)) return Buffer.from(each).toString('latin1');
    throw wrongType(name, 'PEM text, bytes, or a list of these', each);
  });
}

function authoritiesOf({ ca, crl }: ConnectionSettings): { key: string; context: NativeContext } {
  const key = digestOf([textsOf(ca, 'ca'), textsOf(crl ?? [], 'crl')]);
  let context = cachedAuthorities.get(key);
  if (!context) {
    const roots = toCertificates(ca, 'ca').map(String);
    // Node would fall back on its public roots.
    if (roots.length === 0) throw codedError('INVALID_ARG_VALUE', 'ca has no certificate');
    context = resolveTarget(createSecureContext({ ca: roots, crl }));
  }
  cachedAuthorities.delete(key);
  const [oldest] = cachedAuthorities.keys();
  if (oldest && cachedAuthorities.size >= MAX_CACHED_AUTHORITIES) cachedAuthorities.delete(oldest);
  cachedAuthorities.set(key, context);
  return { key, context };
}

/** As in Node, a list without a suite of TLS 1.3 leaves those as they are. */
function splitCiphers(value: unknown): NativeSettings['ciphers'] {
  const names = checkString(value, 'ciphers').split(':').filter(Boolean);
  if (names.length === 0) throw codedError('INVALID_ARG_VALUE', 'ciphers names no suite');
  const isTls13 = (name: string): boolean => /^!?TLS_/.test(name);
  return {
    tls13: names.filter(isTls13).join(':'),
    older: names.filter((name) => !isTls13(name)).join(':'),
  };
}

function encodeProtocols(value: unknown): Buffer {
  const writer = new Writer();
  checkList(value, 'alpnProtocols', (each, name) => {
    const bytes = Buffer.from(checkString(each, name));
    checkInteger(bytes.length, `The length of ${name}`, 1, 255);
    writer.vector(1, bytes);
  });
  return writer.finish();
}

const versionOf = (value: unknown, name: string): number =>
  VERSION_IDS[checkChoice(value, name, Object.keys(VERSION_IDS) as SecureVersion[])];

const joinGroups = (value: unknown): string =>
  typeof value === 'string'
    ? checkString(value, 'groups')
    : checkList(value, 'groups', checkString).join(':');

class Steering {
  /** Of all calls so far. */
  digest = '';
}

function steer(connection: Connection, settings: ConnectionSettings): void {
  const { node, id } = connection;
  checkFields(settings, 'settings', NAMES);
  const given = <T>(
    name: keyof ConnectionSettings,
    check: (value: unknown, name: string) => T,
  ): T | undefined => (settings[name] === undefined ? undefined : check(settings[name], name));
  const authentication = {
    requestCert: given('requestCert', checkBoolean),
    rejectUnauthorized: given('rejectUnauthorized', checkBoolean),
  };
  const offer = {
    minVersion: given('minVersion', versionOf),
    maxVersion: given('maxVersion', versionOf),
    groups: given('groups', joinGroups),
    ciphers: given('ciphers', splitCiphers),
  };
  const protocols = given('alpnProtocols', encodeProtocols);
  if (protocols && node.hasProtocolCallback) {
    throw codedError(
      'INVALID_ARG_VALUE',
      'alpnProtocols cannot overrule the ALPNCallback of this server',
    );
  }
  const authorities = given('ca', () => authoritiesOf(settings));
  if (!authorities && settings.crl !== undefined)
    throw codedError('INVALID_ARG_VALUE', 'crl needs ca beside it');

  const steering = connection.state(Steering) ?? connection.setState(new Steering());
  steering.digest = digestOf([steering.digest, authentication, offer, protocols, authorities?.key]);
  binding<{
    steerConnection(connection: number, settings: NativeSettings): void;
  }>().steerConnection(id, {
    ...offer,
    authorities: authorities?.context,
    digest: steering.digest,
  });
  node.setClientAuthentication(authentication);
  if (protocols) node.setProtocols(protocols);
}

/** Changes how a server answers one hello. Call it inside `onClientHello`. */
export function configureConnection(socket: SocketOrRequest, settings: ConnectionSettings): void {
  const connection = connectionOf(socket);
  if (!connection?.facts.isSteerable) {
    throw codedError(
      'INVALID_STATE',
      "configureConnection works only while a server's onClientHello listener has the first hello",
    );
  }
  // The client may have left, or the time run out, while the listener was looking it up.
  if (connection.socket.destroyed) return;
  try {
    steer(connection, settings);
  } catch (error) {
    // Even if the caller catches it, the host must not be served under other rules.
    connection.abort(error as Error);
    throw error;
  }
}
