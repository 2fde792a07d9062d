import { createTrustStore, verifyChain, type KeyMaterial } from '../pki';
import { Arguments, CliError, EXIT, usageError, type Command } from './command';
import { readInput } from './files';
import { subjectOf } from './inspect';
import { PASSWORD_OPTION, readKeyFile } from './key-sources';
import { report, type Line } from './output';

async function readAll<Part extends 'certificates' | 'crls'>(
  args: Arguments,
  paths: string[],
  part: Part,
): Promise<KeyMaterial[Part][number][]> {
  const found = [];
  for (const path of paths) {
    const objects = (await readKeyFile(args, path))[part];
    if (objects.length === 0)
      throw new CliError(EXIT.file, `${path} has no ${part === 'crls' ? 'CRL' : 'certificate'}`);
    found.push(...objects);
  }
  return found;
}

function timeOf(args: Arguments): Date | undefined {
  const text = args.text('time');
  if (text === undefined) return undefined;
  const day = text.slice(0, 10);
  // Date would take 31 February for a day in March.
  if (new Date(day).toJSON()?.startsWith(`${day}T`) && !Number.isNaN(Date.parse(text)))
    return new Date(text);
  throw usageError('--time must look like 2030-01-31, or 2030-01-31T12:00:00Z');
}

export const verify: Command = {
  name: 'verify',
  operands: ['FILE...'],
  summary: "Verify the first file's certificate, with the others as intermediates",
  options: {
    ca: { value: 'FILE', repeats: true, help: "The roots. The default is Node's own" },
    system: { help: "Trust the operating system's roots" },
    crl: { value: 'FILE', repeats: true, help: 'Each certificate of the chain then needs a CRL' },
    host: { value: 'NAME', repeats: true, help: 'A name or an address that it must have' },
    purpose: { value: 'USE', help: 'server, client, emailProtection, timeStamping or any' },
    time: { value: 'DATE', help: 'The default is now' },
    'partial-chain': { help: 'Let an intermediate in --ca be a root' },
    ...PASSWORD_OPTION,
  },
  examples: [
    'verify server.pem --ca ca/ca.pem --host localhost',
    'verify alice.p12 --ca ca/ca.pem --crl ca/crl.pem',
  ],
  async run(args) {
    const [hostname, ...otherHosts] = args.list('host');
    if (otherHosts.length > 0) throw usageError('--host takes one name at a time');
    const [rootFiles, crlFiles] = [args.list('ca'), args.list('crl')];
    // Whole, so that trust settings in them are noticed.
    const roots = await Promise.all(rootFiles.map(readInput));
    const crls = await readAll(args, crlFiles, 'crls');
    const { valid, chain, errors } = verifyChain(
      await readAll(args, args.operands, 'certificates'),
      {
        store: createTrustStore({
          roots: roots.length > 0 ? roots : undefined,
          systemRoots: args.flag('system'),
        }),
        crls: crls.length > 0 ? crls : undefined,
        hostname,
        purpose: args.choice('purpose', [
          'server',
          'client',
          'emailProtection',
          'timeStamping',
          'any',
        ]),
        time: timeOf(args),
        partialChain: args.flag('partial-chain'),
      },
    );
    const lines = chain.flatMap((certificate, at): Line[] => [
      [`${at}  ${subjectOf(certificate)}`],
      ...errors
        .filter(({ depth }) => depth === at)
        .map(({ code, message }): Line => ['   ', ['red', `${message} (${code})`]]),
    ]);
    report(
      args,
      { valid, chain: chain.map(subjectOf), errors },
      valid
        ? [...lines, [['green', 'Valid'], crls.length > 0 ? '' : '. Revocation was not checked']]
        : lines,
    );
    if (!valid) throw new CliError(EXIT.failed, `Not valid: ${errors[0]?.message}`);
  },
};
