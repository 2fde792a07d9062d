import { codedError } from '../base/errors';
import type { Pkcs11Object, Pkcs11Token } from '../index';
import { KEY_TYPES } from '../keys/key-types';
import { CliError, EXIT, type Command } from './command';
import {
  openPkcs11,
  PASSWORD_OPTION,
  PKCS11_OPTIONS,
  readKeyFile,
  refusePinIn,
  withPin,
} from './key-sources';
import { fields, print, report, type Line } from './output';
import { hasSecretFile, hasSecretVariable } from './secrets';

const PIN_NOTES = {
  none: 'not needed',
  required: 'needed',
  countLow: 'needed, and the last was wrong',
  lastTry: 'one try left',
  locked: 'locked',
};

const objectLines = ({ type, label, keyType, alwaysAuthenticate, uri }: Pkcs11Object): Line[] => [
  [
    '  ',
    ['cyan', type.padEnd(11)],
    [label, keyType, alwaysAuthenticate && 'PIN for each signature'].filter(Boolean).join(', '),
  ],
  [`    ${uri}`],
];

function tokenLines({
  label,
  manufacturer,
  model,
  uri,
  pin,
  pinPad,
  initialized,
  objects,
}: Pkcs11Token & { objects: Pkcs11Object[] }): Line[] {
  return [
    [['bold', initialized ? label : '(not initialized)'], `  ${manufacturer} ${model}`],
    ...fields({ URI: uri, PIN: PIN_NOTES[pin] + (pinPad ? ', on a PIN pad' : '') }, '  '),
    ...objects.flatMap(objectLines),
    [],
  ];
}

const URI_OPTION = { uri: { value: 'URI', help: 'Only what fits, such as pkcs11:token=demo' } };

const list: Command = {
  name: 'token',
  operands: [],
  summary: 'List the tokens of a PKCS#11 library and their objects, with their URIs',
  options: {
    ...PKCS11_OPTIONS,
    ...URI_OPTION,
    login: { help: 'Log in, to list private keys too' },
  },
  examples: [
    'token --pkcs11 /usr/lib/softhsm/libsofthsm2.so',
    'token --pkcs11 ./module.so --uri pkcs11:token=card --login',
  ],
  async run(args) {
    const uri = args.text('uri') ?? 'pkcs11:';
    refusePinIn(uri);
    const module = openPkcs11(args);
    const all = module.tokens();
    // A variable may have been set for another command, and does not say which token it is for.
    const isClear = uri !== 'pkcs11:' || all.filter(({ initialized }) => initialized).length === 1;
    const logsIn =
      args.flag('login') || hasSecretFile(args, 'pin') || (hasSecretVariable('pin') && isClear);
    const objects = !all.some(({ initialized }) => initialized)
      ? []
      : logsIn
        ? await withPin(args, (options) =>
            module.objects(uri, { ...options, pin: options.pin ?? askForPin }),
          )
        : module.objects(uri);
    const tokens = all
      .map((token) => ({
        ...token,
        objects: objects.filter((object) => object.uri.startsWith(`${token.uri};`)),
      }))
      .filter((token) => args.text('uri') === undefined || token.objects.length > 0);
    report(
      args,
      { tokens },
      tokens.length > 0 ? tokens.flatMap(tokenLines) : [['Nothing was found']],
    );
    if (!logsIn && !args.flag('json') && tokens.some(({ pin }) => pin !== 'none'))
      print([[['dim', 'Private keys may show only with --login']]]);
  },
};

/** Makes `withPin` prompt, if the token turns out to want a PIN. */
function askForPin(): never {
  throw codedError('PIN_REQUIRED', 'A PIN is needed');
}

const generate: Command = {
  name: 'token generate',
  operands: ['URI'],
  summary: 'Make a key pair on a token, and print its public key',
  options: { ...PKCS11_OPTIONS, 'key-type': { value: 'TYPE', help: KEY_TYPES.join(', ') } },
  examples: ['token generate "pkcs11:token=demo;object=server" --pkcs11 ./module.so'],
  async run(args) {
    const [uri = '', type] = [args.operands[0], args.choice('key-type', KEY_TYPES)];
    refusePinIn(uri);
    const module = openPkcs11(args);
    const key = await withPin(args, (options) => module.generateKey(uri, { ...options, type }));
    const publicKey = key.publicKey.export({ format: 'pem', type: 'spki' }).toString();
    report(
      args,
      { publicKey },
      publicKey
        .trim()
        .split('\n')
        .map((line) => [line]),
    );
  },
};

const store: Command = {
  name: 'token import',
  operands: ['URI', 'FILE'],
  summary: "Store a file's first certificate on a token",
  options: { ...PKCS11_OPTIONS, ...PASSWORD_OPTION },
  examples: ['token import "pkcs11:token=demo;object=server" server.pem --pkcs11 ./module.so'],
  async run(args) {
    const [uri = '', file = ''] = args.operands;
    refusePinIn(uri);
    const [certificate] = (await readKeyFile(args, file)).certificates;
    if (!certificate) throw new CliError(EXIT.file, `${file} has no certificate`);
    const module = openPkcs11(args);
    const stored = await withPin(args, (options) =>
      module.importCertificate(uri, certificate, options),
    );
    report(args, stored, [[`Stored ${stored.uri}`]]);
  },
};

/** The longer names first, since the first that fits is run. */
export const tokenCommands = [generate, store, list];
