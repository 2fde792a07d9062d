import type { X509Certificate } from 'node:crypto';
import { loadEngine, loadPkcs11, type Pkcs11Module, type PrivateKey } from '../index';
import { readKeyMaterial, type KeyMaterial } from '../pki';
import { CliError, EXIT, usageError, type Arguments, type Option } from './command';
import { readInput } from './files';
import { secretOption, withSecret } from './secrets';

export const PASSWORD_OPTION = secretOption('password', "the input's password");

export const PKCS11_OPTIONS: Record<string, Option> = {
  pkcs11: {
    value: 'MODULE',
    help: "A token's PKCS#11 library, such as /usr/lib/softhsm/libsofthsm2.so",
  },
  'init-args': { value: 'TEXT', help: "The library's configuration, if it takes one" },
  ...secretOption('pin', "the token's PIN"),
  'allow-last-try': { help: 'Send the PIN although one more wrong try would lock it' },
};

export const HELD_KEY_OPTIONS: Record<string, Option> = {
  ...PKCS11_OPTIONS,
  engine: { value: 'ID', help: 'The engine that has the key, such as pkcs11' },
  'engine-command': {
    value: 'NAME=VALUE',
    repeats: true,
    help: 'Such as MODULE_PATH=/usr/lib/softhsm/libsofthsm2.so',
  },
  'key-id': { value: 'URI', help: "The key's URI on the token, or its id in the engine" },
};

export async function readKeyFile(args: Arguments, path: string): Promise<KeyMaterial> {
  const bytes = await readInput(path);
  try {
    return await withSecret(args, 'password', path, (password) =>
      readKeyMaterial(bytes, { password }),
    );
  } catch (error) {
    if (!(error instanceof CliError))
      (error as Error).message = `${path}: ${(error as Error).message}`;
    throw error;
  }
}

/** A key with its certificate chain, as the options of `tls` take them. */
export async function readIdentity(
  args: Arguments,
  path: string,
): Promise<{ key: string; cert: string }> {
  const { certificates, privateKeys } = await readKeyFile(args, path);
  const key = privateKeys.find((each) => certificates[0]?.checkPrivateKey(each));
  if (!key) throw new CliError(EXIT.file, `${path} must hold a private key and its certificate`);
  return {
    key: key.export({ format: 'pem', type: 'pkcs8' }).toString(),
    cert: certificates.join(''),
  };
}

const exposedPin = (): Error =>
  usageError('Others can read a command line: give the PIN by --pin-file');

export function refusePinIn(uri: string): void {
  if (/pin-value=/i.test(uri)) throw exposedPin();
}

export function openPkcs11(args: Arguments): Pkcs11Module {
  const path = args.text('pkcs11');
  if (path === undefined) throw usageError('--pkcs11 must name the PKCS#11 library');
  return loadPkcs11(path, { initArgs: args.text('init-args') });
}

export function withPin<T>(
  args: Arguments,
  attempt: (options: { pin?: string; allowLastTry: boolean }) => T,
): Promise<T> {
  return withSecret(args, 'pin', 'the token', (pin) =>
    attempt({ pin, allowLastTry: args.flag('allow-last-try') }),
  );
}

/** A key that stays in a token or an engine. Undefined without --pkcs11 and --engine. */
export async function loadHeldKey(
  args: Arguments,
): Promise<{ key: PrivateKey; loadCertificate(): X509Certificate } | undefined> {
  const [module, name, id] = [args.text('pkcs11'), args.text('engine'), args.text('key-id')];
  if (module === undefined && (args.text('init-args') !== undefined || args.flag('allow-last-try')))
    throw usageError('--init-args and --allow-last-try go with --pkcs11');
  if (module !== undefined && args.list('engine-command').length > 0)
    throw usageError('--engine-command goes with --engine');
  if ((module ?? name ?? id) === undefined) return undefined;
  if (id === undefined || (module === undefined) === (name === undefined))
    throw usageError('--key-id and one of --pkcs11 and --engine go together');
  refusePinIn(id);
  if (name === undefined) {
    const tokens = openPkcs11(args);
    const key = await withPin(args, (options) => tokens.loadPrivateKey(id, options));
    return { key, loadCertificate: () => tokens.loadCertificate(id) };
  }
  const commands = Object.fromEntries(
    args.pairs('engine-command').map(([command, value]) => [command, value ?? null]),
  );
  if ('PIN' in commands) throw exposedPin();
  const engine = loadEngine(name, { commands });
  const key = await withPin(args, ({ pin }) => engine.loadPrivateKey(id, { pin }));
  return { key, loadCertificate: () => engine.loadCertificate(id) };
}
