import { execFileSync } from 'node:child_process';
import { medianRatio, report, timeInTurn } from './support/report';

// Extra roots would slow every start, and so flatter the ratio.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
const start = (script: string) => (): unknown =>
  execFileSync(process.execPath, ['-e', script], { env });

export async function run(): Promise<void> {
  const tasks = {
    stock: start("require('tls')"),
    loaded: start("require('tls'); require('tlscraft')"),
    used: start("require('tls'); require('tlscraft').isPredefinedExtension(0)"),
  };
  const { stock, loaded, used } = await timeInTurn(1, tasks, 61);
  report(
    "require('tlscraft'), start-up against a Node that loads tls",
    medianRatio(loaded, stock),
    { max: 1.25 },
  );
  report('the same with a first call, which loads the addon', medianRatio(used, stock));
}
