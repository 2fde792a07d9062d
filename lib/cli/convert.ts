import type { KeyObject } from 'node:crypto';
import { toPem } from '../base/certificates';
import { createPkcs12, createPkcs7, type KeyMaterial } from '../pki';
import { CliError, EXIT, FORCE, usageError, type Arguments, type Command } from './command';
import { checkOutput, writeOutput } from './files';
import { formatByName, FORMATS, type Format } from './formats';
import { PASSWORD_OPTION, readKeyFile } from './key-sources';
import { report } from './output';
import { hasSecretFile, newPassword, secretOption } from './secrets';

type Contents = Omit<KeyMaterial, 'format'>;
type Part = Exclude<keyof Contents, 'aliases'>;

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
} satisfies Record<Format, Part[]>;

/** A file with such a name gets handed around, so a private key goes in only with --to. */
const PUBLIC_NAME = /\.(crt|cer|csr)$/i;

function formatOf(args: Arguments, out = ''): Format | undefined {
  const named = args.choice('to', [...FORMATS, 'p12', 'pfx']);
  return named === 'p12' || named === 'pfx' ? 'pkcs12' : (named ?? formatByName(out));
}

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
    aliases: new Map(),
  };
  for (const path of args.operands) {
    const material = await readKeyFile(args, path);
    for (const [object, alias] of material.aliases) contents.aliases.set(object, alias);
    for (const [name, part] of Object.entries(PARTS)) {
      if (material[part].length === 0 || (only && only !== name)) continue;
      if (!(CAPACITY[format] as Part[]).includes(part))
        throw cannot(
          `${format} cannot hold the ${name} of ${path}. Choose what to keep with --only`,
        );
      (contents[part] as unknown[]).push(...material[part]);
    }
  }
  if (Object.values(PARTS).every((part) => contents[part].length === 0))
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
      aliases: contents.aliases,
      friendlyName: args.text('alias'),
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
    to: {
      value: 'FORMAT',
      help: `${FORMATS.join(', ')}, or p12 or pfx. The default follows the name in --out`,
    },
    alias: { value: 'NAME', help: "For pkcs12, in place of the input's" },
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
    'convert old.pfx --out server.pem',
    'convert key.pem chain.pem --out server.p12',
    'convert store.jks --to pkcs8 --only keys',
  ],
  async run(args) {
    const out = args.text('out');
    const format = formatOf(args, out);
    if (!format) throw usageError(`Give --to, with one of: ${FORMATS.join(', ')}`);
    if (format !== 'pkcs12' && args.text('alias') !== undefined)
      throw usageError('--alias is for pkcs12');
    const binary = args.flag('der') || format === 'der' || format === 'pkcs12';
    if (format === 'pkcs1' && binary && encrypts(args))
      throw usageError('pkcs1 in DER cannot be encrypted. Use pkcs8');
    if (out === undefined && (args.flag('json') || (binary && process.stdout.isTTY)))
      throw usageError('Give --out');
    if (out !== undefined) checkOutput(args, out);
    const contents = await gather(args, format);
    if (
      contents.privateKeys.length > 0 &&
      args.text('to') === undefined &&
      PUBLIC_NAME.test(out ?? '')
    )
      throw cannot(
        `${out} would hold a private key. Choose what to keep with --only, or insist with --to`,
      );
    const bytes = await encode(args, contents, format, binary);
    if (out === undefined) return void process.stdout.write(bytes);
    writeOutput(args, out, bytes, contents.privateKeys.length > 0);
    const counts = Object.fromEntries(
      Object.values(PARTS).map((part) => [part, contents[part].length]),
    );
    report(args, { file: out, format, ...counts }, [[`Wrote ${out}`]]);
  },
};
