// Makes a key pair on a token, and stores a certificate.
import { randomBytes, type X509Certificate } from 'node:crypto';
import * as der from '../../base/der';
import { certificateParts } from '../../base/der-reader';
import { codedError } from '../../base/errors';
import type { KeyType } from '../key-types';
import { isPure, isSameKey, PURE_KINDS } from '../kinds';
import { SigningKey } from '../private-key';
import { call, type Task, type Template } from './calls';
import { Attribute, Mechanism } from './constants';
import { keyOnToken, type KeySettings } from './load-key';
import {
  describeObject,
  findObjects,
  notFound,
  readObject,
  templateOf,
  type Pkcs11Object,
} from './objects';
import { certificateOf, parameterSetOf, publicHalvesOf } from './public-keys';
import { withTokens, type OpenToken, type PinOptions } from './tokens';
import type { Pkcs11Uri } from './uri';

const CURVES: Record<string, string> = {
  p256: '1.2.840.10045.3.1.7',
  p384: '1.3.132.0.34',
  p521: '1.3.132.0.35',
};
const WRITING = { login: 'always', writable: true } as const;

function generationOf(type: KeyType): [mechanism: number, parameters: Template] {
  if (type.startsWith('rsa'))
    return [
      Mechanism.rsaPkcsKeyPairGen,
      [
        [Attribute.modulusBits, Number(type.slice(3))],
        [Attribute.publicExponent, Buffer.of(1, 0, 1)],
      ],
    ];
  if (type.startsWith('ml-dsa'))
    return [Mechanism.mlDsaKeyPairGen, [[Attribute.parameterSet, parameterSetOf(type)]]];
  if (isPure(type))
    return [Mechanism.ecEdwardsKeyPairGen, [[Attribute.ecParams, der.oid(PURE_KINDS[type].oid)]]];
  return [Mechanism.ecKeyPairGen, [[Attribute.ecParams, der.oid(CURVES[type] as string)]]];
}

export function generateKey(
  uri: Pkcs11Uri,
  type: KeyType,
  settings: KeySettings,
): Task<SigningKey> {
  const { label } = uri;
  if (!label)
    throw codedError(
      'INVALID_ARG_VALUE',
      'uri must name the new key: pkcs11:token=NAME;object=LABEL',
    );
  return withTokens(uri, settings.pinOptions, WRITING, function* (opened) {
    const [only] = opened as [OpenToken];
    const id = uri.id ?? randomBytes(16);
    for (const name of [{ label }, { id }]) {
      const [taken] = yield* findObjects(opened, { type: 'private', ...name });
      if (taken)
        throw codedError('OBJECT_EXISTS', `The token already has ${describeObject(taken).uri}`);
    }
    const [mechanism, parameters] = generationOf(type);
    if (!(yield* call('mechanisms', { slot: only.token.slot })).includes(BigInt(mechanism)))
      throw codedError('UNSUPPORTED', `The token cannot make ${type} keys`);
    const common: Template = [...templateOf({ label, id }), [Attribute.token, true]];
    const [, object] = yield* call('generateKeyPair', {
      session: only.session,
      mechanism,
      publicTemplate: [
        ...common,
        ...parameters,
        [Attribute.private, false],
        [Attribute.verify, true],
      ],
      privateTemplate: [
        ...common,
        [Attribute.private, true],
        [Attribute.sign, true],
        [Attribute.sensitive, true],
        [Attribute.extractable, false],
      ],
    });
    const found = yield* readObject(only, object);
    if (!found) throw notFound('private key', uri);
    return yield* keyOnToken(found, opened, settings);
  });
}

export function importCertificate(
  uri: Pkcs11Uri,
  certificate: X509Certificate,
  pinOptions: PinOptions,
): Task<Pkcs11Object> {
  const { label } = uri;
  if (!label)
    throw codedError(
      'INVALID_ARG_VALUE',
      'uri must name the certificate: pkcs11:token=NAME;object=LABEL',
    );
  return withTokens(uri, pinOptions, WRITING, function* (opened) {
    const [only] = opened as [OpenToken];
    // Other programs pair a certificate with its key by their id.
    const [key] = yield* findObjects(opened, {
      type: 'private',
      ...(uri.id ? { id: uri.id } : { label }),
    });
    const halves = key ? yield* publicHalvesOf(key, 'id') : [];
    if (key && halves.length > 0 && !halves.some((each) => isSameKey(each, certificate.publicKey)))
      throw codedError(
        'KEY_MISMATCH',
        `The certificate is not for the key ${describeObject(key).uri}`,
      );
    for (const existing of yield* findObjects(opened, { ...uri, type: 'cert' })) {
      if ((yield* certificateOf(existing))?.raw.equals(certificate.raw))
        return describeObject(existing);
    }
    const { subject, issuer, serialNumber } = certificateParts(certificate.raw);
    const [object] = yield* call('create', {
      session: only.session,
      template: [
        ...templateOf({ type: 'cert', label, id: uri.id ?? key?.id ?? randomBytes(16) }),
        [Attribute.token, true],
        [Attribute.private, false],
        // CKC_X_509
        [Attribute.certificateType, 0],
        [Attribute.subject, subject.raw],
        [Attribute.issuer, issuer.raw],
        [Attribute.serialNumber, serialNumber.raw],
        [Attribute.value, certificate.raw],
      ],
    });
    const stored = yield* readObject(only, object);
    if (!stored) throw notFound('certificate', uri);
    return describeObject(stored);
  });
}
