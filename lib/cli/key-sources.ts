import { loadEngine, type Engine, type PrivateKey } from '../index';
import { readKeyMaterial, type KeyMaterial } from '../pki';
import { CliError, EXIT, usageError, type Arguments, type Option } from './command';
import { readInput } from './files';
import { secretOption, withSecret } from './secrets';

export const PASSWORD_OPTION = secretOption('password', "the input's password");

export const ENGINE_OPTIONS: Record<string, Option> = {
  engine: { value: 'ID', help: 'The engine that has the key, such as pkcs11' },
  'engine-command': {
    value: 'NAME=VALUE',
    repeats: true,
    help: 'Such as MODULE_PATH=/usr/lib/softhsm/libsofthsm2.so',
  },
  'key-id': { value: 'URI', help: "The key's id in the engine" },
  ...secretOption('pin', "the token's PIN"),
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

/** Undefined without --engine. */
export async function loadEngineKey(
  args: Arguments,
): Promise<{ engine: Engine; id: string; key: PrivateKey } | undefined> {
  const [name, id] = [args.text('engine'), args.text('key-id')];
  if (name === undefined && id === undefined) return undefined;
  if (name === undefined || id === undefined) throw usageError('--engine and --key-id go together');
  const commands = Object.fromEntries(
    args.pairs('engine-command').map(([command, value]) => [command, value ?? null]),
  );
  if ('PIN' in commands || id.includes('pin-value='))
    throw usageError('Others can read a command line: give the PIN by --pin-file');
  const engine = loadEngine(name, { commands });
  return {
    engine,
    id,
    key: await withSecret(args, 'pin', 'the token', (pin) => engine.loadPrivateKey(id, { pin })),
  };
}
