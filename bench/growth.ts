// How PKI work grows with its input. Each row runs at a usual size and at ten times that.
// BENCH_RELEASE names a built copy of release 0.1.0, against which the CA's targets are set.
import { execFileSync } from 'node:child_process';
import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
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

const DIST = dirname(require.resolve('tlscraft'));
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
  const script = `import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
assert status == 0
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
        usageOf(process.execPath, join(DIST, 'cli.js'), 'inspect', file),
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

async function makeAuthority(directory: string, count: number): Promise<void> {
  await CertificateAuthority.create({
    directory,
    certificate: issuing.issuer,
    signingKey: issuing.signingKey,
    storeKey: true,
  });
  mkdirSync(join(directory, 'issued'));
  // Written directly, since syncing each record would take minutes.
  for (let index = 0; index < count; index++) {
    const certificate = await createCertificate({
      ...issuing,
      altNames: [`host${index}.test`],
      publicKey: leaf.publicKey,
    });
    writeFileSync(
      join(directory, 'issued', `${certificate.serialNumber}.pem`),
      String(certificate),
    );
  }
}

/** Seconds of CPU for each job, by the build of the package in `dist`. */
async function operate(dist: string, directory: string): Promise<Record<string, number>> {
  const pki = createRequire(__filename)(join(dist, 'pki.js')) as typeof import('tlscraft/pki');
  const open = (): Promise<CertificateAuthority> => pki.CertificateAuthority.open(directory);
  const { certificate } = await (await open()).issue({ altNames: ['lost.test'] });
  return {
    list: await cpuOf(async () => (await open()).list()),
    'revoke for key compromise': await cpuOf(async () =>
      (await open()).revoke(certificate, { reason: 'keyCompromise' }),
    ),
    'ca revoke NAME': usageOf(
      process.execPath,
      join(dist, 'cli.js'),
      'ca',
      'revoke',
      'host7.test',
      '--dir',
      directory,
    )[0],
  };
}

async function operating(directory: string, count: number): Promise<void> {
  await makeAuthority(directory, count);
  const [authority, delay] = [
    await CertificateAuthority.open(directory),
    monitorEventLoopDelay({ resolution: 1 }),
  ];
  delay.enable();
  const indexing = await cpuOf(() => authority.list());
  delay.disable();
  report(`a CA of ${count}: longest stall of the event loop, in ms`, delay.max / 1e6);
  report('  a first list, which makes the index, seconds of CPU', indexing);
  const ours = await operate(DIST, directory);
  const { BENCH_RELEASE } = process.env;
  const before = BENCH_RELEASE && (await operate(resolve(BENCH_RELEASE, 'dist'), directory));
  for (const [name, seconds] of Object.entries(ours)) {
    report(`  ${name}, seconds of CPU`, seconds);
    if (before)
      report('    rate against BENCH_RELEASE', (before[name] ?? NaN) / seconds, { min: 10 });
  }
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
