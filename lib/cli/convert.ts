import type { KeyObject } from 'node:crypto';
import { toPem } from '../base/certificates';
import { createPkcs12, createPkcs7, type KeyMaterial } from '../pki';
import { CliError, EXIT, FORCE, usageError, type Arguments, type Command } from './command';
import { checkOutput, writeOutput } from './files';
import { PASSWORD_OPTION, readKeyFile } from './key-sources';
import { report } from './output';
import { hasSecretFile, newPassword, secretOption } from './secrets';

type Contents = Omit<KeyMaterial, 'format'>;
type Part = keyof Contents;

const PARTS: Record<string, Part> = {
  certificates: 'certificates',
  keys: 'privateKeys',
  'public-keys': 'publicKeys',
  requests: 'requests',
  crls: 'crls',
};

/** What each format can hold. */
const CAPACITY = {
  pem: Object.values(PARTS),
  der: Object.values(PARTS),
  pkcs1: ['privateKeys', 'publicKeys'],
  pkcs8: ['privateKeys'],
  pkcs7: ['certificates', 'crls'],
  pkcs12: ['certificates', 'privateKeys'],
} satisfies Record<string, Part[]>;

type Format = keyof typeof CAPACITY;
const FORMATS = Object.keys(CAPACITY) as Format[];

const cannot = (message: string): CliError => new CliError(EXIT.failed, message);

const encrypts = (args: Arguments): boolean =>
  args.flag('encrypt') || hasSecretFile(args, 'out-password');

async function gather(args: Arguments, format: Format): Promise<Contents> {
  const only = args.choice('only', Object.keys(PARTS));
  const contents: Contents = {
    certificates: [],
    privateKeys: [],
    publicKeys: [],
    requests: [],
    crls: [],
  };
  for (const path of args.operands) {
    const material = await readKeyFile(args, path);
    for (const [name, part] of Object.entries(PARTS)) {
      if (material[part].length === 0 || (only && only !== name)) continue;
      if (!(CAPACITY[format] as Part[]).includes(part))
        throw cannot(
          `${format} cannot hold the ${name} of ${path}. Choose what to keep with --only`,
        );
      (contents[part] as unknown[]).push(...material[part]);
    }
  }
  if (Object.values(contents).flat().length === 0)
    throw cannot(`The input has no ${only ?? 'content'}`);
  return contents;
}

function encodeEach(
  contents: Contents,
  format: Format,
  binary: boolean,
  passphrase: string | undefined,
): Buffer[] {
  const { certificates, privateKeys, publicKeys, requests, crls } = contents;
  if (
    format === 'pkcs1' &&
    [...privateKeys, ...publicKeys].some((key) => key.asymmetricKeyType !== 'rsa')
  ) {
    throw cannot('pkcs1 is only for RSA keys. Use pkcs8');
  }
  const encode = (key: KeyObject, usual: 'pkcs8' | 'spki', encryption = {}): Buffer => {
    const options = { type: format === 'pkcs1' ? format : usual, ...encryption };
    return binary
      ? key.export({ ...options, format: 'der' })
      : Buffer.from(key.export({ ...options, format: 'pem' }));
  };
  return [
    ...privateKeys.map((key) =>
      encode(key, 'pkcs8', passphrase ? { cipher: 'aes-256-cbc', passphrase } : {}),
    ),
    ...publicKeys.map((key) => encode(key, 'spki')),
    ...[...certificates, ...requests, ...crls].map((object) =>
      binary ? object.raw : Buffer.from(object.toString()),
    ),
  ];
}

async function encode(
  args: Arguments,
  contents: Contents,
  format: Format,
  binary: boolean,
): Promise<Buffer> {
  const { certificates, privateKeys, crls } = contents;
  if (format === 'pkcs7') {
    const der = createPkcs7({ certificates, crls });
    return binary ? der : Buffer.from(toPem('PKCS7', der));
  }
  if (format === 'pkcs12') {
    if (privateKeys.length > 1)
      throw cannot(
        `The input has ${privateKeys.length} keys, and pkcs12 is written with one. Convert to pem and split it`,
      );
    const password = await newPassword(args, 'out-password', 'the output', true);
    return createPkcs12({
      privateKey: privateKeys[0],
      certificates,
      password,
      legacy: args.flag('legacy'),
    });
  }
  const passphrase =
    privateKeys.length > 0 && encrypts(args)
      ? await newPassword(args, 'out-password', 'the output', false)
      : undefined;
  const objects = encodeEach(contents, format, binary, passphrase);
  if (binary && objects.length > 1)
    throw cannot(
      `DER holds one object, and there are ${objects.length}. Use --only, or pkcs7 for a chain`,
    );
  return Buffer.concat(objects);
}

export const convert: Command = {
  name: 'convert',
  operands: ['FILE...'],
  summary: 'Convert key and certificate files, JKS included, to another format',
  options: {
    to: { value: 'FORMAT', help: FORMATS.join(', ') },
    out: { value: 'FILE', help: 'The default is standard output' },
    only: { value: 'PART', help: `Keep only: ${Object.keys(PARTS).join(', ')}` },
    der: { help: 'Write pkcs1, pkcs8 or pkcs7 as DER, and not as PEM' },
    encrypt: { help: 'Encrypt private keys. So do pkcs12 and --out-password-file' },
    legacy: { help: 'pkcs12 for old systems: 3DES and SHA-1' },
    ...PASSWORD_OPTION,
    ...secretOption('out-password', "the output's password"),
    ...FORCE,
  },
  examples: [
    'convert old.pfx --to pem --out server.pem',
    'convert key.pem chain.pem --to pkcs12 --out server.p12',
    'convert store.jks --to pkcs8 --only keys',
  ],
  async run(args) {
    const format = args.choice('to', FORMATS);
    const out = args.text('out');
    if (!format) throw usageError(`Give --to, with one of: ${FORMATS.join(', ')}`);
    const binary = args.flag('der') || format === 'der' || format === 'pkcs12';
    if (format === 'pkcs1' && binary && encrypts(args))
      throw usageError('pkcs1 in DER cannot be encrypted. Use pkcs8');
    if (out === undefined && (args.flag('json') || (binary && process.stdout.isTTY)))
      throw usageError('Give --out');
    if (out !== undefined) checkOutput(args, out);
    const contents = await gather(args, format);
    const bytes = await encode(args, contents, format, binary);
    if (out === undefined) return void process.stdout.write(bytes);
    writeOutput(args, out, bytes, contents.privateKeys.length > 0);
    const counts = Object.fromEntries(
      Object.values(PARTS).map((part) => [part, contents[part].length]),
    );
    report(args, { file: out, format, ...counts }, [[`Wrote ${out}`]]);
  },
};
