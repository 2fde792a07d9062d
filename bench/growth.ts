// How PKI work grows with its input. Each row runs at a usual size and at ten times that.
import { execFileSync } from 'node:child_process';
import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import {
  CertificateAuthority,
  createCertificate,
  createRevocationList,
  createTrustStore,
  verifyChain,
  type RevocationList,
  type TrustStoreOptions,
} from 'tlscraft/pki';
import { medianRatio, report, timeInTurn } from './support/report';
import { identity } from './support/variants';

const CLI = join(dirname(require.resolve('tlscraft')), 'cli.js');
const issuing = {
  issuer: new X509Certificate(identity('ca').cert),
  signingKey: createPrivateKey(identity('ca').key),
};
const leaf = new X509Certificate(identity('server').cert);

const crlOf = (count: number): Promise<RevocationList> =>
  createRevocationList({
    ...issuing,
    revoked: Array.from({ length: count }, () => ({
      serialNumber: `01${randomBytes(15).toString('hex')}`,
    })),
  });

async function verifying(
  name: string,
  large: TrustStoreOptions,
  small: TrustStoreOptions,
  max: number,
): Promise<void> {
  const taskFor = (options: TrustStoreOptions): (() => void) => {
    const store = createTrustStore({ roots: issuing.issuer, ...options });
    return () => {
      if (!verifyChain(leaf, { store }).valid) throw new Error('The chain is not valid');
    };
  };
  const times = await timeInTurn(50, { large: taskFor(large), small: taskFor(small) });
  report(name, medianRatio(times.large, times.small), { max });
}

/** Seconds of CPU and peak KiB of a program, as the kernel counts them. */
function usageOf(...command: string[]): [number, number] {
  const script = `import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)`;
  return String(execFileSync('python3', ['-c', script, ...command]))
    .split(' ')
    .map(Number) as [number, number];
}

async function inspecting(folder: string, count: number): Promise<void> {
  const [file, { raw }] = [join(folder, 'crl'), await crlOf(count)];
  writeFileSync(file, raw);
  const rounds = Array.from(
    { length: 5 },
    () =>
      [
        usageOf(process.execPath, CLI, 'inspect', file),
        usageOf('openssl', 'crl', '-inform', 'DER', '-noout', '-in', file),
      ] as const,
  );
  for (const [at, what] of ['CPU', 'memory'].entries()) {
    const [ours, theirs] = [0, 1].map((side) =>
      rounds.map((round) => round[side]?.[at] ?? NaN),
    ) as [number[], number[]];
    report(
      `inspect of a ${(raw.length / 1e6).toFixed(1)} MB CRL, ${what} against openssl crl`,
      medianRatio(ours, theirs),
      { max: 2 },
    );
  }
}

async function cpuOf(task: () => unknown): Promise<number> {
  const before = process.cpuUsage();
  await task();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

async function operating(directory: string, count: number): Promise<void> {
  await CertificateAuthority.create({
    directory,
    certificate: issuing.issuer,
    signingKey: issuing.signingKey,
    storeKey: true,
  });
  const open = (): Promise<CertificateAuthority> => CertificateAuthority.open(directory);
  const issued = join(directory, 'issued');
  mkdirSync(issued);
  // Written directly, since syncing each record would take minutes.
  for (let index = 0; index < count; index++) {
    const certificate = await createCertificate({
      ...issuing,
      altNames: [`host${index}.test`],
      publicKey: leaf.publicKey,
    });
    writeFileSync(join(issued, `${certificate.serialNumber}.pem`), String(certificate));
  }
  const { certificate } = await (await open()).issue({ altNames: ['lost.test'] });
  const baseline = await cpuOf(() =>
    readdirSync(issued)
      .filter((name) => name.endsWith('.pem'))
      .map((name) => new X509Certificate(readFileSync(join(issued, name))).publicKey),
  );
  report(`a CA of ${count}: seconds for X509Certificate to read it all`, baseline);

  const [authority, delay] = [await open(), monitorEventLoopDelay({ resolution: 1 })];
  delay.enable();
  const seconds = {
    list: await cpuOf(() => authority.list()),
    'list again': await cpuOf(() => authority.list()),
    'revoke for key compromise': await cpuOf(async () =>
      (await open()).revoke(certificate, { reason: 'keyCompromise' }),
    ),
  };
  delay.disable();
  const [command] = usageOf(
    process.execPath,
    CLI,
    'ca',
    'revoke',
    'host7.test',
    '--dir',
    directory,
  );
  for (const [name, used] of Object.entries({ ...seconds, 'ca revoke NAME': command }))
    report(`  ${name}, CPU against that`, used / baseline);
  report('  longest stall of the event loop, in ms', delay.max / 1e6);
}

export async function run(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-growth-'));
  try {
    await verifying("verifying with Node's roots, against one root", { nodeRoots: true }, {}, 2);
    const roots = await Promise.all(
      Array.from({ length: 1500 }, (_, index) =>
        createCertificate({
          subject: { commonName: `Root ${index}` },
          ca: true,
          signingKey: issuing.signingKey,
        }),
      ),
    );
    await verifying('with 1,500 roots', { roots: [issuing.issuer, ...roots] }, {}, 2);
    for (const count of [10_000, 100_000])
      await verifying(
        `with a CRL of ${count}, against an empty one`,
        { crls: await crlOf(count) },
        { crls: await crlOf(0) },
        3,
      );
    for (const count of [50_000, 500_000]) await inspecting(folder, count);
    for (const count of [1000, 10_000]) await operating(join(folder, `${count}`), count);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
