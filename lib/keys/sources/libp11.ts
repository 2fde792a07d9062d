// What libp11's engine gets wrong, made safe by asking its module directly.
import type { KeyObject } from 'node:crypto';
import { codedError, hasCode, isCoded } from '../../base/errors';
import { native } from '../native';
import { call, markShared, Runner, type Task } from '../pkcs11/calls';
import type { ObjectType } from '../pkcs11/constants';
import { loadPrivateKey, loadPublicKey } from '../pkcs11/load-key';
import { DEFAULT_TIMEOUT } from '../pkcs11/module';
import { describeObject, findObjects, type FoundObject } from '../pkcs11/objects';
import { needsLogin, withTokens } from '../pkcs11/tokens';
import { parseUri, type Pkcs11Uri } from '../pkcs11/uri';
import { SigningKey } from '../private-key';
import { findLibrary } from './modules';

const USE_DIRECT = 'loadPkcs11 talks to the module directly, and can do more than the engine';

interface Sight {
  found: FoundObject[];
  /** How many tokens fit, and how many of those are not logged in. */
  tokens: number;
  locked: number;
}

function* findVisible(uri: Pkcs11Uri, type: ObjectType): Task<Sight> {
  return yield* withTokens(uri, {}, { login: 'withPin' }, function* (opened) {
    let locked = 0;
    for (const { token, session } of opened) if (yield* needsLogin(token, session)) locked++;
    return { found: yield* findObjects(opened, { ...uri, type }), locked, tokens: opened.length };
  });
}

/** libp11 also takes ids such as slot_0-id_01, label_name and 01. */
function uriOfId(id: string): Pkcs11Uri | undefined {
  const [, named, bare, hex, label] =
    /^(?:slot_(\d+)-?|(\d+):)?(?:(?:id_)?((?:[0-9a-f]{2})+)|label_(.*))?$/is.exec(id) ?? [];
  const slot = named ?? bare;
  if (slot ?? hex ?? label)
    return {
      tokenNames: slot ? { 'slot-id': slot } : {},
      id: hex ? Buffer.from(hex, 'hex') : undefined,
      label,
    };
  try {
    return parseUri(id.replace('object-type=', 'type='));
  } catch {
    return undefined;
  }
}

export class Libp11 {
  constructor(private readonly engineId: string) {}

  checkCommand(name: string, known: string[]): void {
    // In 0.4.12 it reads past its list of slots. Only 0.4.14, which added VLOG_A, can be told from it.
    if (name !== 'RE_ENUMERATE' || known.includes('VLOG_A')) return;
    throw codedError(
      'UNSUPPORTED',
      'RE_ENUMERATE would crash this release of libp11. Use loadPkcs11, whose keys find their tokens again',
    );
  }

  prepareLoad(id: string, type: ObjectType, pin?: string): void {
    // Keeps loadPkcs11 from ever finalizing the engine's module.
    markShared(this.modulePath());
    if (pin === undefined) this.checkNoStalePin(id, type);
  }

  /** Throws if the engine would try an earlier key's PIN on this id's token. */
  private checkNoStalePin(id: string, type: ObjectType): void {
    const { holdsPin, forcesLogin } = native().engineState(this.engineId);
    if (!holdsPin || /pin-(value|source)=/.test(id)) return;
    const seen = this.look(id, type);
    // It logs in only when it does not find the object, and for a URI only if one token fits.
    if (
      seen &&
      (seen.locked === 0 ||
        (seen.found.length > 0 && !forcesLogin) ||
        (seen.tokens > 1 && /^pkcs11:/i.test(id)))
    )
      return;
    if (seen === undefined && type !== 'private') return;
    if (seen === null) throw codedError('KEY_NOT_FOUND', 'No token fits that id');
    if (type === 'private')
      throw codedError(
        'PIN_REQUIRED',
        "The private key needs a PIN. The engine would try an earlier key's",
      );
    throw codedError(
      'KEY_NOT_FOUND',
      `No such object shows without a PIN, and the engine would try an earlier key's. ${USE_DIRECT}`,
    );
  }

  /** A key that the engine cannot load, or cannot use safely, is loaded directly. */
  loadPrivateKey(id: string, pin: string | undefined, throughEngine: () => SigningKey): SigningKey {
    this.prepareLoad(id, 'private', pin);
    let key: SigningKey | undefined;
    let failure: unknown;
    try {
      key = throughEngine();
    } catch (error) {
      if (!hasCode(error, 'KEY_NOT_FOUND')) throw error;
      failure = error;
      (error as Error).message += `. ${USE_DIRECT}`;
    }
    // The engine has logged in, if it was going to. Of several keys, it takes the last.
    const found = this.look(id, 'private')?.found.at(-1);
    // Without the right PIN for such a key, the engine leaves a session stuck for all keys of the token.
    if (key && !found?.alwaysAuthenticate) return key;
    if (!found) throw failure;
    const runner = this.runner() as Runner;
    const settings = {
      runner,
      pinOptions: { pin: pin ?? uriOfId(id)?.pin },
      sessions: 1,
      prefersOffload: false,
    };
    key?.close();
    return runner.runNow(loadPrivateKey(parseUri(describeObject(found).uri), settings));
  }

  /** One key of a kind that the engine does not know hides all the keys of its token from it. */
  loadPublicKey(id: string, throughEngine: () => KeyObject): KeyObject {
    this.prepareLoad(id, 'public');
    try {
      return throughEngine();
    } catch (error) {
      const found = hasCode(error, 'KEY_NOT_FOUND')
        ? this.look(id, 'public')?.found.at(-1)
        : undefined;
      if (!found) throw error;
      return (this.runner() as Runner).runNow(
        loadPublicKey(parseUri(describeObject(found).uri), {}),
      );
    }
  }

  private modulePath(): string | undefined {
    // Distributions build the engine with p11-kit's proxy as its default.
    return findLibrary(
      native().engineState(this.engineId).modulePath ||
        process.env.PKCS11_MODULE_PATH ||
        'p11-kit-proxy.so',
    );
  }

  /** Only once the engine has started the module, with its own arguments. */
  private runner(): Runner | undefined {
    const path = this.modulePath();
    const runner = path === undefined ? undefined : new Runner(path, DEFAULT_TIMEOUT);
    runner?.runNow(call('open', { initArgs: undefined }));
    return runner;
  }

  /** Null if no token fits, and undefined if the module or the id is not known. */
  private look(id: string, type: ObjectType): Sight | null | undefined {
    const uri = uriOfId(id);
    try {
      return uri && this.runner()?.runNow(findVisible(uri, type));
    } catch (error) {
      if (!isCoded(error)) throw error;
      return hasCode(error, 'TOKEN_UNAVAILABLE') ? null : undefined;
    }
  }
}
