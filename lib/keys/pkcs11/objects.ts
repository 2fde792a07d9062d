// Finds and describes the objects on a token.
import { isUtf8 } from 'node:buffer';
import { codedError } from '../../base/errors';
import { call, type Session, type Task, type Template } from './calls';
import { Attribute, KeyFamily, OBJECT_CLASSES, type ObjectType } from './constants';
import { identityOf, type OpenToken } from './tokens';
import { ambiguous, formatUri, type Pkcs11Uri } from './uri';

export interface Pkcs11Object {
  uri: string;
  type: ObjectType;
  label: string;
  /** In hex. */
  id: string;
  /** For a key: `rsa`, `ec`, `eddsa` or `ml-dsa`, if it is one of those. */
  keyType?: string;
  /** The key wants the PIN for each signature. */
  alwaysAuthenticate?: boolean;
}

export interface FoundObject extends OpenToken {
  object: bigint;
  type: ObjectType;
  label: Buffer;
  id: Buffer;
  family: number | undefined;
  alwaysAuthenticate: boolean;
}

/** What to look for. A label is bytes here, since a token's may not be UTF-8. */
export interface Wanted {
  type?: ObjectType;
  label?: string | Buffer;
  id?: Buffer;
}

const NOTHING = Buffer.alloc(0);
const FAMILY_NAMES = new Map<number | undefined, string>([
  [KeyFamily.rsa, 'rsa'],
  [KeyFamily.ec, 'ec'],
  [KeyFamily.ecEdwards, 'eddsa'],
  [KeyFamily.mlDsa, 'ml-dsa'],
]);

/** A CK_ULONG. Every supported platform has its low half first. */
export const numberIn = (value: Buffer | undefined): number | undefined =>
  value && value.length >= 4 ? value.readUInt32LE() : undefined;

export function readAttributes(
  { session, object }: { session: Session; object: bigint },
  ...names: (keyof typeof Attribute)[]
): Task<(Buffer | undefined)[]> {
  return call('read', { session, object, types: names.map((name) => Attribute[name]) });
}

export function templateOf({ type, label, id }: Wanted): Template {
  return [
    ...(type ? [[Attribute.class, OBJECT_CLASSES[type]] as const] : []),
    ...(label === undefined ? [] : [[Attribute.label, Buffer.from(label)] as const]),
    ...(id === undefined ? [] : [[Attribute.id, id] as const]),
  ];
}

export function* readObject(
  { token, session }: OpenToken,
  object: bigint,
): Task<FoundObject | undefined> {
  const [objectClass, label = NOTHING, id = NOTHING] = yield* readAttributes(
    { session, object },
    'class',
    'label',
    'id',
  );
  const type = (Object.keys(OBJECT_CLASSES) as ObjectType[]).find(
    (name) => OBJECT_CLASSES[name] === numberIn(objectClass),
  );
  if (!type) return undefined;
  const [family] =
    type === 'private' || type === 'public'
      ? yield* readAttributes({ session, object }, 'keyType')
      : [];
  const [always] =
    type === 'private' ? yield* readAttributes({ session, object }, 'alwaysAuthenticate') : [];
  return {
    token,
    session,
    object,
    type,
    label,
    id,
    family: numberIn(family),
    alwaysAuthenticate: Boolean(always?.[0]),
  };
}

export function* findObjects(opened: readonly OpenToken[], wanted: Wanted): Task<FoundObject[]> {
  const found: FoundObject[] = [];
  for (const each of opened) {
    for (const object of yield* call('find', {
      session: each.session,
      template: templateOf(wanted),
    })) {
      const described = yield* readObject(each, object);
      if (described) found.push(described);
    }
  }
  return found;
}

export function describeObject({
  token,
  type,
  label,
  id,
  family,
  alwaysAuthenticate,
}: FoundObject): Pkcs11Object {
  const keyType = FAMILY_NAMES.get(family);
  return {
    uri: formatUri({
      tokenNames: identityOf(token),
      label: isUtf8(label) ? label.toString() : undefined,
      id,
      type,
    }),
    type,
    label: label.toString(),
    id: id.toString('hex'),
    ...(keyType && { keyType }),
    ...(alwaysAuthenticate && { alwaysAuthenticate }),
  };
}

export const notFound = (what: string, uri: Pkcs11Uri): Error =>
  codedError(
    'KEY_NOT_FOUND',
    `No ${what} fits ${formatUri({ ...uri, type: undefined })}. "tlscraft token" lists what is there`,
  );

export const severalFound = (what: string, found: FoundObject[]): Error =>
  ambiguous(
    what,
    found.map((each) => describeObject(each).uri),
  );
