import type { KeyObject, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { certificateFromDer } from '../../base/certificates';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import {
  checkChoice,
  checkInteger,
  checkObject,
  checkString,
  wrongType,
} from '../../base/validate';
import type { ContextFeature, ContextState } from '../../connection/context-state';
import { applyToTarget, type Target } from '../../connection/target';
import { capabilities } from '../../runtime/capabilities';
import { native } from '../native';
import { SigningKey } from '../private-key';
import type { LoadKeyOptions, PrivateKey } from '../types';
import { Libp11 } from './libp11';
import { findModule, installedModules, isPath } from './modules';
import { KeyRing, pinOf, publicKeyFromDer } from './native-key';

export interface EngineCommand {
  name: string;
  description: string;
  /** What the command takes. An `internal` one cannot be run through `control`. */
  input: 'none' | 'string' | 'number' | 'internal';
}

export type EngineMethod =
  | 'RSA'
  | 'DSA'
  | 'DH'
  | 'RAND'
  | 'CIPHERS'
  | 'DIGESTS'
  | 'PKEY_METHS'
  | 'PKEY_ASN1_METHS'
  | 'EC'
  | 'ALL';

export interface LoadEngineOptions {
  /** Run in order, before the engine is initialized. Null is for a command without input. */
  commands?: Record<string, string | number | null>;
}

export interface Engine {
  readonly id: string;
  readonly name: string;
  commands(): EngineCommand[];
  /** Runs a command after initialization (`ENGINE_ctrl_cmd_string`). */
  control(name: string, value?: string | number | null): void;
  loadPrivateKey(id: string, options?: LoadKeyOptions): PrivateKey;
  loadPublicKey(id: string): KeyObject;
  loadCertificate(id: string): X509Certificate;
  /** Makes the whole process use the engine for these methods. Takes `ENGINE_METHOD_*` flags too. */
  setDefault(methods: EngineMethod | readonly EngineMethod[] | number): void;
  /** Closes this object and the keys loaded through it. */
  close(): void;
}

const METHOD_FLAGS: Record<EngineMethod, number> = {
  RSA: 0x1,
  DSA: 0x2,
  DH: 0x4,
  RAND: 0x8,
  CIPHERS: 0x40,
  DIGESTS: 0x80,
  PKEY_METHS: 0x200,
  PKEY_ASN1_METHS: 0x400,
  EC: 0x800,
  ALL: 0xffff,
};

function inputOf(flags: number): EngineCommand['input'] {
  if (flags & 4) return 'none';
  if (flags & 2) return 'string';
  return flags & 1 ? 'number' : 'internal';
}

function requireEngines(): void {
  if (capabilities().engines) return;
  throw codedError(
    'UNSUPPORTED',
    "This Node's OpenSSL has no engines. For a token, use loadPkcs11; or else loadProvider",
  );
}

class LoadedEngine implements Engine {
  readonly #keys = new KeyRing('engine');
  readonly #libp11: Libp11 | undefined;

  constructor(
    readonly id: string,
    readonly name: string,
  ) {
    if (id === 'pkcs11') this.#libp11 = new Libp11(id);
  }

  checkOpen(): void {
    this.#keys.checkOpen();
  }

  commands(): EngineCommand[] {
    this.checkOpen();
    return native()
      .engineCommands(this.id)
      .map(({ name, description, flags }) => ({ name, description, input: inputOf(flags) }));
  }

  control(name: string, value: string | number | null = null): void {
    checkString(name, 'name');
    const commands = this.commands().filter(({ input }) => input !== 'internal');
    const command = commands.find((each) => each.name === name);
    if (!command) {
      // "PIN:1234" is how other tools spell a command with its value.
      const [shown] = /^[A-Z_]*/i.exec(name) ?? [];
      const known = commands.map((each) => each.name).join(', ') || 'none';
      throw codedError(
        'UNKNOWN_COMMAND',
        `The engine ${this.id} has no command ${shown}. It has: ${known}`,
      );
    }
    if ((command.input === 'none') !== (value === null)) {
      const wanted = command.input === 'none' ? 'no value' : `a ${command.input}`;
      throw codedError('INVALID_ARG_VALUE', `The command ${name} takes ${wanted}`);
    }
    const text =
      value === null ? null : checkString(typeof value === 'number' ? `${value}` : value, name);
    if (name === 'MODULE_PATH' && text && /[/\\]/.test(text) && !existsSync(text)) {
      throw codedError('MODULE_NOT_FOUND', `There is no PKCS#11 module at ${text}`);
    }
    this.#libp11?.checkCommand(
      name,
      this.commands().map((each) => each.name),
    );
    native().controlEngine(this.id, name, text);
  }

  loadPrivateKey(id: string, options: LoadKeyOptions = {}): PrivateKey {
    this.checkOpen();
    checkString(id, 'id');
    const pin = pinOf(options);
    const load = (): SigningKey => this.#keys.add(native().loadEnginePrivateKey(this.id, id, pin));
    return this.#libp11 ? this.#keys.keep(this.#libp11.loadPrivateKey(id, pin, load)) : load();
  }

  loadPublicKey(id: string): KeyObject {
    this.checkOpen();
    checkString(id, 'id');
    const load = (): KeyObject => publicKeyFromDer(native().loadEnginePublicKey(this.id, id));
    return this.#libp11 ? this.#libp11.loadPublicKey(id, load) : load();
  }

  loadCertificate(id: string): X509Certificate {
    if (!this.commands().some(({ name }) => name === 'LOAD_CERT_CTRL')) {
      throw codedError('UNSUPPORTED', `The engine ${this.id} cannot load certificates`);
    }
    checkString(id, 'id');
    this.#libp11?.prepareLoad(id, 'cert');
    return certificateFromDer(native().loadEngineCertificate(this.id, id));
  }

  setDefault(methods: EngineMethod | readonly EngineMethod[] | number): void {
    this.checkOpen();
    const names = Object.keys(METHOD_FLAGS) as EngineMethod[];
    const flags =
      typeof methods === 'number'
        ? checkInteger(methods, 'methods', 0, METHOD_FLAGS.ALL)
        : [methods]
            .flat()
            .reduce((all, each) => all | METHOD_FLAGS[checkChoice(each, 'methods', names)], 0);
    native().setDefaultEngine(this.id, flags);
  }

  close(): void {
    this.#keys.close();
  }
}

/** The engines that OpenSSL has now, then those that are installed and not yet loaded. */
export function listEngines(): { id: string; name: string }[] {
  requireEngines();
  const engines = native().listEngines();
  for (const [path, id] of installedModules('engine')) {
    // Its real name is known only after running its code.
    if (!engines.some((engine) => engine.id === id)) engines.push({ id, name: path });
  }
  return engines;
}

/** Loads an engine, or joins the process's one instance of it. */
export function loadEngine(idOrPath: string, options: LoadEngineOptions = {}): Engine {
  checkString(idOrPath, 'idOrPath');
  checkOptions(options, 'loadEngine', ['commands']);
  const { commands = {} } = options;
  checkObject(commands, 'commands');
  requireEngines();
  if (idOrPath === 'dynamic') {
    throw codedError('INVALID_ARG_VALUE', "Give the engine's path in place of dynamic and SO_PATH");
  }
  const listed =
    !isPath(idOrPath) &&
    native()
      .listEngines()
      .some(({ id }) => id === idOrPath);
  const { id, name } = native().openEngine(
    listed ? idOrPath : findModule('engine', idOrPath),
    !listed,
  );
  const engine = new LoadedEngine(id, name);
  for (const [command, value] of Object.entries(commands)) engine.control(command, value);
  native().initializeEngine(id);
  return engine;
}

class ClientCertEngine implements ContextFeature {
  readonly api = 'useClientCertEngine';
  readonly active = true;
}

/** Lets the engine choose a certificate and key when a server asks a client without one. */
export function useClientCertEngine(target: Target, engine: Engine): void {
  if (!(engine instanceof LoadedEngine)) throw wrongType('engine', 'an Engine', engine);
  engine.checkOpen();
  const apply = (context: ContextState): void => {
    native().useClientCertEngine(engine.id, context.native);
    context.feature(ClientCertEngine);
  };
  applyToTarget(target, apply, ClientCertEngine);
}
