// The client's context, as the flags describe it.
import { existsSync } from 'node:fs';
import * as tls from 'node:tls';
import { asWindows1252, decodeText } from '../../base/text';
import { MESSAGE_NAMES } from '../../extensions/constants';
import {
  addCustomExtension,
  impersonate,
  listProfiles,
  useEch,
  usePrivateKey,
  type HelloSpec,
  type Impersonation,
  type PrivateKey,
} from '../../index';
import { CliError, EXIT, usageError, type Arguments } from '../command';
import { readInput } from '../files';
import { loadHeldKey, readIdentity, readKeyFile } from '../key-sources';

interface Client extends Pick<Impersonation, 'unsupported'> {
  tlsOptions: { secureContext: tls.SecureContext };
}

async function readProfile(nameOrPath: string): Promise<string | HelloSpec> {
  if (listProfiles().includes(nameOrPath) || !existsSync(nameOrPath)) return nameOrPath;
  const text = decodeText(await readInput(nameOrPath), asWindows1252);
  try {
    return { ...(JSON.parse(text) as HelloSpec) };
  } catch {
    // The parser's message would quote the file, which may be a key given by mistake.
    throw new CliError(EXIT.file, `${nameOrPath} is not valid JSON`);
  }
}

async function makeContext(args: Arguments, cert: string | undefined): Promise<Client> {
  const [caFile, identityFile, profile] = [
    args.text('ca'),
    args.text('identity'),
    args.text('profile'),
  ];
  const version = args.choice('tls', ['1.2', '1.3']);
  const options: tls.SecureContextOptions = {
    cert,
    ...(version && { minVersion: `TLSv${version}`, maxVersion: `TLSv${version}` }),
    ...(caFile !== undefined && { ca: (await readKeyFile(args, caFile)).certificates.map(String) }),
    ...(identityFile !== undefined && (await readIdentity(args, identityFile))),
  };
  if (profile === undefined)
    return { tlsOptions: { secureContext: tls.createSecureContext(options) }, unsupported: [] };
  return impersonate(await readProfile(profile), { ...options, exact: args.flag('exact') });
}

async function readHeldIdentity(
  args: Arguments,
): Promise<{ key: PrivateKey; cert: string } | undefined> {
  const [held, certFile] = [await loadHeldKey(args), args.text('cert')];
  if (!held && certFile !== undefined)
    throw usageError('--cert goes with --engine or --pkcs11. For a key in a file, use --identity');
  if (!held) return undefined;
  const chain =
    certFile === undefined
      ? [held.loadCertificate()]
      : (await readKeyFile(args, certFile)).certificates;
  return { key: held.key, cert: chain.join('') };
}

function addExtensions(args: Arguments, context: tls.SecureContext): void {
  const anyMessage = [...MESSAGE_NAMES.keys()].reduce((mask, flag) => mask | flag);
  for (const [type, hex = ''] of args.pairs('extension')) {
    if (!/^(\d+|0x[\da-f]+)$/i.test(type) || !/^([\da-f]{2})*$/i.test(hex))
      throw usageError('--extension must be TYPE=HEX, such as 0xff50=c0ffee');
    addCustomExtension(context, {
      extensionType: Number(type),
      context: anyMessage,
      data: Buffer.from(hex, 'hex'),
    });
  }
}

export async function makeClient(args: Arguments): Promise<Client> {
  const [held, ech] = [await readHeldIdentity(args), args.text('ech')];
  const client = await makeContext(args, held?.cert);
  const { secureContext } = client.tlsOptions;
  addExtensions(args, secureContext);
  if (held) usePrivateKey(secureContext, held.key, { cert: held.cert });
  if (ech !== undefined) useEch(secureContext, Buffer.from(ech, 'base64'));
  return client;
}
