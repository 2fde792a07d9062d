import type { X509Certificate } from 'node:crypto';
import { parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { certificateFromDer } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkObject, checkString } from '../../base/validate';
import { native, type ProviderHandle, type StoreLocation } from '../native';
import { markShared, preload } from '../pkcs11/calls';
import type { LoadKeyOptions, PrivateKey } from '../types';
import { findLibrary, findModule, installedModules } from './modules';
import { KeyRing, pinOf } from './native-key';

export interface LoadProviderOptions {
  /** The provider's parameters, as in its section of openssl.cnf. */
  config?: Record<string, string | number>;
}

export interface Provider {
  readonly name: string;
  /** Loads by `OSSL_STORE` URI, such as `handle:0x81000001`, `pkcs11:...` or `file:...`. */
  loadPrivateKey(uri: string, options?: LoadKeyOptions): PrivateKey;
  loadCertificate(uri: string): X509Certificate;
  /** Closes the provider and its keys. */
  close(): void;
}

const BUILT_IN = ['default', 'base', 'legacy'];

function locate(uri: string): StoreLocation {
  // One letter is a drive on Windows.
  const scheme = /^([a-z][a-z\d+.-]+):/i.exec(checkString(uri, 'uri'))?.[1]?.toLowerCase();
  if (scheme !== undefined && scheme !== 'file') return { uri, scheme };
  if (!/^file:\/\//i.test(uri)) return { uri: resolve(uri.replace(/^file:/i, '')) };
  try {
    return { uri: fileURLToPath(uri) };
  } catch {
    throw codedError('INVALID_ARG_VALUE', 'uri is not a valid file: URL');
  }
}

function configurationFor(name: string, settings: Record<string, unknown>): Buffer {
  const lines = Object.entries(settings).map(([key, value]) => {
    const text = checkString(typeof value === 'number' ? `${value}` : value, 'A value of config');
    if (!/^\w[\w.-]*$/.test(key) || /[\r\n]/.test(text)) {
      throw codedError('INVALID_ARG_VALUE', 'config takes plain names, and values of one line');
    }
    return `${key} = "${text.replace(/["\\]/g, '\\$&')}"`;
  });
  const head = [
    'openssl_conf = init',
    '[init]',
    'providers = list',
    '[list]',
    `${name} = settings`,
  ];
  return Buffer.from([...head, '[settings]', ...lines, ''].join('\n'));
}

class LoadedProvider implements Provider {
  readonly #handle: ProviderHandle;
  #lastSignature: Promise<unknown> = Promise.resolve();
  // A provider signs one at a time. Waiting here leaves the thread pool free for other work.
  readonly #keys = new KeyRing('provider', (work) => {
    const signature = this.#lastSignature.then(work);
    this.#lastSignature = signature.catch(() => {});
    return signature;
  });

  constructor(
    readonly name: string,
    handle: ProviderHandle,
  ) {
    this.#handle = handle;
  }

  loadPrivateKey(uri: string, options: LoadKeyOptions = {}): PrivateKey {
    this.#keys.checkOpen();
    return this.#keys.add(
      native().loadProviderPrivateKey(this.#handle, locate(uri), pinOf(options)),
    );
  }

  loadCertificate(uri: string): X509Certificate {
    this.#keys.checkOpen();
    return certificateFromDer(native().loadProviderCertificate(this.#handle, locate(uri)));
  }

  close(): void {
    this.#keys.close();
    native().closeProvider(this.#handle);
  }
}

/** The providers that are built in or installed. None is loaded. */
export function listProviders(): { name: string; path?: string }[] {
  const installed = [...installedModules('provider')].map(([path, name]) => ({ name, path }));
  return [
    ...BUILT_IN.map((name) => ({ name })),
    ...installed.filter(({ name }) => !BUILT_IN.includes(name)),
  ];
}

function prepareTokenModule(given: unknown): void {
  const path = typeof given === 'string' ? findLibrary(given) : undefined;
  // Keeps loadPkcs11 from ever finalizing the provider's module.
  markShared(path);
  // pkcs11-provider would bind it to the system's OpenSSL, half of whose calls go to Node's: a crash.
  if (path) preload(path);
}

/** Loads a provider into a library context of its own, so that the process's stays as it is. */
export function loadProvider(nameOrPath: string, options: LoadProviderOptions = {}): Provider {
  checkString(nameOrPath, 'nameOrPath');
  checkOptions(options, 'loadProvider', ['config']);
  const { config } = options;
  if (config !== undefined) checkObject(config, 'config');
  const builtIn = BUILT_IN.includes(nameOrPath);
  const source = builtIn ? nameOrPath : findModule('provider', nameOrPath);
  const { name } = parse(source);
  if (name.includes('pkcs11'))
    prepareTokenModule(config?.['pkcs11-module-path'] ?? process.env.PKCS11_PROVIDER_MODULE);
  if (!config) return new LoadedProvider(name, native().openProvider(source));

  const section = name.replace(/\W/g, '_');
  const text = configurationFor(section, builtIn ? config : { ...config, module: source });
  try {
    return new LoadedProvider(name, native().openProvider(section, text));
  } finally {
    text.fill(0);
  }
}
