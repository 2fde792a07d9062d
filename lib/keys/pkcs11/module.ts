import type { KeyObject, X509Certificate } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { toCertificates } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import { checkBoolean, checkChoice, checkInteger, checkString } from '../../base/validate';
import { KEY_TYPES, type KeyType } from '../key-types';
import { readPublicKey, type ExternalKeyOptions } from '../sources/external';
import { KeyRing } from '../sources/native-key';
import type { PrivateKey } from '../types';
import { call, Runner, type Task } from './calls';
import { generateKey, importCertificate } from './create';
import { loadCertificate, loadPrivateKey, loadPublicKey, type KeySettings } from './load-key';
import { describeObject, findObjects, type Pkcs11Object } from './objects';
import {
  describeToken,
  MAX_SESSIONS,
  withTokens,
  type PinOptions,
  type Pkcs11Token,
} from './tokens';
import { parseUri, type Pkcs11Uri } from './uri';

export interface LoadPkcs11Options {
  /** For a module that takes its configuration as text, as NSS's softokn does. */
  initArgs?: string;
  /** For each call and each signature, in milliseconds. The default is 30,000. */
  timeout?: number;
}

export interface Pkcs11KeyOptions extends PinOptions {
  /** How many signatures may run side by side. The default is 16, or the token's limit. */
  sessions?: number;
  /** The key's certificate or public key, for a token that has neither. */
  publicKey?: ExternalKeyOptions['publicKey'];
  /** In place of the module's. */
  timeout?: number;
}

export interface Pkcs11GenerateOptions extends Omit<Pkcs11KeyOptions, 'publicKey'> {
  /** The default is `p256`. */
  type?: KeyType;
}

/** Each `uri` is as in RFC 7512, such as `pkcs11:token=demo;object=server`. */
export interface Pkcs11Module {
  tokens(): Pkcs11Token[];
  /** Private objects show only after a login. */
  objects(uri?: string, options?: PinOptions): Pkcs11Object[];
  loadPrivateKey(uri: string, options?: Pkcs11KeyOptions): PrivateKey;
  loadPublicKey(uri: string, options?: PinOptions): KeyObject;
  loadCertificate(uri: string, options?: PinOptions): X509Certificate;
  /** Makes a key that cannot leave the token, under the URI's `object`. */
  generateKey(uri: string, options?: Pkcs11GenerateOptions): PrivateKey;
  importCertificate(
    uri: string,
    certificate: X509Certificate | string | Uint8Array,
    options?: PinOptions,
  ): Pkcs11Object;
  /** Closes this object and its keys. The module stays loaded for its other users. */
  close(): void;
}

export const DEFAULT_TIMEOUT = 30_000;
export const DEFAULT_SESSIONS = 16;
const PIN_FIELDS = ['pin', 'allowLastTry'];

const checkLimit = (timeout: unknown): number => checkInteger(timeout, 'timeout', 1, 2 ** 31 - 1);

function pinOptionsOf(uri: Pkcs11Uri, options: PinOptions, otherFields: string[] = []): PinOptions {
  checkFields(options, 'options', [...PIN_FIELDS, ...otherFields]);
  const { pin = uri.pin, allowLastTry = false } = options;
  if (options.pin !== undefined && uri.pin)
    throw codedError('INVALID_ARG_VALUE', 'Give the PIN in the URI or as pin, and not both');
  if (pin !== undefined && typeof pin !== 'function') checkString(pin, 'pin');
  return { pin, allowLastTry: checkBoolean(allowLastTry, 'allowLastTry') };
}

class LoadedModule implements Pkcs11Module {
  readonly #keys = new KeyRing('module');
  readonly #runner: Runner;

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  tokens(): Pkcs11Token[] {
    return this.#run(call('tokens', {})).map(describeToken);
  }

  objects(uri = 'pkcs11:', options: PinOptions = {}): Pkcs11Object[] {
    const wanted = parseUri(uri);
    const task = withTokens(wanted, pinOptionsOf(wanted, options), { login: 'withPin' }, (opened) =>
      findObjects(opened, wanted),
    );
    return this.#run(task).map(describeObject);
  }

  loadPrivateKey(uri: string, options: Pkcs11KeyOptions = {}): PrivateKey {
    const wanted = parseUri(uri);
    const settings = this.#keySettings(wanted, options, 'publicKey');
    return this.#keys.keep(this.#run(loadPrivateKey(wanted, settings), settings.runner));
  }

  loadPublicKey(uri: string, options: PinOptions = {}): KeyObject {
    const wanted = parseUri(uri);
    return this.#run(loadPublicKey(wanted, pinOptionsOf(wanted, options)));
  }

  loadCertificate(uri: string, options: PinOptions = {}): X509Certificate {
    const wanted = parseUri(uri);
    return this.#run(loadCertificate(wanted, pinOptionsOf(wanted, options)));
  }

  generateKey(uri: string, options: Pkcs11GenerateOptions = {}): PrivateKey {
    const wanted = parseUri(uri);
    const settings = this.#keySettings(wanted, options, 'type');
    const type = checkChoice(options.type ?? 'p256', 'type', KEY_TYPES);
    return this.#keys.keep(this.#run(generateKey(wanted, type, settings), settings.runner));
  }

  importCertificate(
    uri: string,
    certificate: X509Certificate | string | Uint8Array,
    options: PinOptions = {},
  ): Pkcs11Object {
    const wanted = parseUri(uri);
    const [only, ...others] = toCertificates(certificate, 'certificate');
    if (!only || others.length > 0)
      throw codedError(
        'INVALID_ARG_VALUE',
        'certificate must be one certificate. Store each of a chain under its own label',
      );
    return this.#run(importCertificate(wanted, only, pinOptionsOf(wanted, options)));
  }

  close(): void {
    this.#keys.close();
  }

  #run<Result>(task: Task<Result>, runner = this.#runner): Result {
    this.#keys.checkOpen();
    return runner.runNow(task);
  }

  #keySettings(uri: Pkcs11Uri, options: Pkcs11KeyOptions, ownField: string): KeySettings {
    const pinOptions = pinOptionsOf(uri, options, ['sessions', 'timeout', ownField]);
    const { sessions = DEFAULT_SESSIONS, timeout = this.#runner.timeout, publicKey } = options;
    return {
      runner: new Runner(this.#runner.path, checkLimit(timeout)),
      pinOptions,
      sessions: checkInteger(sessions, 'sessions', 1, MAX_SESSIONS),
      publicKey: publicKey === undefined ? undefined : readPublicKey(publicKey),
      prefersOffload: true,
    };
  }
}

/** Loads a PKCS#11 library, or joins the process's one instance of it. It needs no engine or provider. */
export function loadPkcs11(modulePath: string, options: LoadPkcs11Options = {}): Pkcs11Module {
  checkString(modulePath, 'modulePath');
  checkFields(options, 'options', ['initArgs', 'timeout']);
  const { initArgs, timeout = DEFAULT_TIMEOUT } = options;
  if (initArgs !== undefined) checkString(initArgs, 'initArgs');
  if (!existsSync(modulePath)) {
    // A URI in its place may hold a PIN.
    throw codedError(
      'MODULE_NOT_FOUND',
      /^pkcs11:/i.test(modulePath)
        ? "modulePath must be a library's path, not a URI"
        : `There is no PKCS#11 module at ${modulePath}`,
    );
  }
  const runner = new Runner(realpathSync(modulePath), checkLimit(timeout));
  runner.runNow(call('open', { initArgs }));
  return new LoadedModule(runner);
}
