// From a URI to a key or a certificate.
import type { KeyObject, X509Certificate } from 'node:crypto';
import { certificateParts } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import { isSameKey, keyKind } from '../kinds';
import { SigningKey } from '../private-key';
import { Runner, type Task } from './calls';
import { Mechanisms } from './mechanisms';
import { findObjects, notFound, severalFound, type FoundObject } from './objects';
import { certificateOf, familyOf, findPublicKeys, publicHalvesOf } from './public-keys';
import { TokenKey } from './token-key';
import { has, withTokens, type OpenToken, type PinOptions } from './tokens';
import type { Pkcs11Uri } from './uri';

export interface KeySettings {
  runner: Runner;
  pinOptions: PinOptions;
  sessions: number;
  publicKey?: KeyObject;
  prefersOffload: boolean;
}

function* choosePublicHalf(found: FoundObject, given: KeyObject | undefined): Task<KeyObject> {
  const byId = yield* publicHalvesOf(found, 'id');
  if (given) {
    const fits =
      byId.length > 0
        ? byId.some((each) => isSameKey(each, given))
        : familyOf(keyKind(given)) === found.family;
    if (fits) return given;
    throw codedError('KEY_MISMATCH', 'publicKey does not belong to the key on the token');
  }
  const [only, ...others] = byId.length > 0 ? byId : yield* publicHalvesOf(found, 'label');
  if (only && others.length === 0) return only;
  const problem = only
    ? 'several public keys for this key'
    : 'no public key or certificate for this key that this Node can read';
  throw codedError('KEY_NOT_FOUND', `The token has ${problem}. Give its certificate as publicKey`);
}

/** The key takes its session out of `opened`. */
export function* keyOnToken(
  found: FoundObject,
  opened: OpenToken[],
  settings: KeySettings,
): Task<SigningKey> {
  const { runner, pinOptions, prefersOffload } = settings;
  if (
    found.alwaysAuthenticate &&
    pinOptions.pin === undefined &&
    !has(found.token, 'protectedAuthenticationPath')
  )
    throw codedError('PIN_REQUIRED', 'The key wants a PIN for each signature');
  const publicKey = yield* choosePublicHalf(found, settings.publicKey);
  const mechanisms = yield* Mechanisms.of(found, publicKey);
  const schemes = mechanisms.schemes();
  const sessions = Math.min(settings.sessions, found.token.maxSessions || Infinity);
  opened.splice(
    opened.findIndex(({ session }) => session === found.session),
    1,
  );
  const key = new TokenKey({ runner, found, publicKey, mechanisms, pinOptions, sessions });
  return new SigningKey(publicKey, {
    schemes,
    prefersOffload,
    sign: (request) => key.sign(request),
    signSync: (request) => key.signSync(request),
    close: () => key.close(),
  });
}

export function loadPrivateKey(uri: Pkcs11Uri, settings: KeySettings): Task<SigningKey> {
  return withTokens(uri, settings.pinOptions, { login: 'always' }, function* (opened) {
    const found = yield* findObjects(opened, { ...uri, type: 'private' });
    if (found.length > 1) throw severalFound('keys', found);
    if (!found[0]) throw notFound('private key', uri);
    return yield* keyOnToken(found[0], opened, settings);
  });
}

export function loadPublicKey(uri: Pkcs11Uri, pinOptions: PinOptions): Task<KeyObject> {
  return withTokens(uri, pinOptions, { login: 'withPin' }, function* (opened) {
    const halves = yield* findPublicKeys(opened, uri);
    if (halves.length > 1)
      throw severalFound(
        'keys',
        halves.map(({ object }) => object),
      );
    if (!halves[0]) throw notFound('public key', uri);
    return halves[0].publicKey;
  });
}

/** Of one key's certificates, the one that lasts longest: a renewal is stored beside the old one. */
export function loadCertificate(uri: Pkcs11Uri, pinOptions: PinOptions): Task<X509Certificate> {
  return withTokens(uri, pinOptions, { login: 'withPin' }, function* (opened) {
    const found = yield* findObjects(opened, { ...uri, type: 'cert' });
    const certificates: X509Certificate[] = [];
    for (const each of found) {
      const certificate = yield* certificateOf(each);
      if (certificate) certificates.push(certificate);
    }
    if (
      new Set(certificates.map(({ raw }) => certificateParts(raw).spki.raw.toString('hex'))).size >
      1
    )
      throw severalFound('certificates', found);
    const [latest] = certificates.toSorted(
      (first, second) => Date.parse(second.validTo) - Date.parse(first.validTo),
    );
    if (!latest) throw notFound('certificate', uri);
    return latest;
  });
}
